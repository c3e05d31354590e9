"""SciPy's BLAS and LAPACK, in place and without the GIL, which its own wrappers keep."""

import ctypes
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(library: str, name: str) -> Any:
    """numba could find it too, but small jobs do without numba."""
    capsule = import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name]
    return ctypes.CFUNCTYPE(None)(_capsule_address(capsule, _capsule_name(capsule)))


def _by_reference(argument: Any, real: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, str):
        return argument.encode()
    kind = real if isinstance(argument, float) else ctypes.c_int
    return ctypes.byref(kind(argument))


def blas(name: str, *arguments: Any) -> None:
    """The arguments are Fortran's, which sees the transpose of a C-ordered array."""
    real = ctypes.c_float if name[0] == "s" else ctypes.c_double
    _routine("blas", name)(*[_by_reference(argument, real) for argument in arguments])


def lapack(name: str, *arguments: Any) -> bool:
    """As `blas`, for doubles, and without the last argument, `info`. Return if it succeeded."""
    info = ctypes.c_int()
    references = [_by_reference(argument, ctypes.c_double) for argument in arguments]
    _routine("lapack", name)(*references, ctypes.byref(info))
    return info.value == 0
