"""SciPy's BLAS and LAPACK within kernels. `fortran_lowering` gives these functions their code."""

from typing import Any, TypeAlias

from riemiss._kernels.simd import Block

Pointer: TypeAlias = Any  # to numbers of one precision: ``pointer[i]`` and ``pointer + i``

ROUTINES = {
    "blas": ("sdot", "ddot", "dgemm", "ssyrk", "dsyrk", "strmm", "dtrmm"),
    "lapack": ("dlauum", "dpotrf", "dsyevd", "dtrtri"),
}


def singles(block: Block) -> Pointer:
    """The memory of `block`, as float32."""
    raise NotImplementedError


def doubles(block: Block) -> Pointer:
    """The memory of `block`, as float64."""
    raise NotImplementedError


def call(name: str, *arguments: Any) -> Any:
    """Call one of `ROUTINES`, named without its first letter, in the precision of its arrays.

    The arguments are Fortran's, which sees the transpose of a C-ordered array. LAPACK's `info` is
    left out, and returned.
    """
    raise NotImplementedError
