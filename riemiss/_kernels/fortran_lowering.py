"""Teach numba the functions of `fortran`, as LLVM code."""

import operator
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import get_cython_function_address, lower_builtin, type_callable

from riemiss._kernels import fortran
from riemiss._kernels.lowering import INT32, BlockType, represent

# By name, since cached code outlives the addresses.
for _library, _names in fortran.ROUTINES.items():
    for _name in _names:
        _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
        binding.add_symbol(f"riemiss_{_name}", _address)


class PointerType(types.CPointer):
    pass


_SINGLES, _DOUBLES = PointerType(types.float32), PointerType(types.float64)
represent(PointerType, lambda kind: ir.PointerType(_real(kind)))


def _real(kind: Any) -> Any:
    return ir.FloatType() if kind == _SINGLES else ir.DoubleType()


def _define_view(function: Any, kind: PointerType) -> None:
    type_callable(function)(lambda context: lambda block: kind)
    lower_builtin(function, BlockType)(
        lambda context, builder, _, values: builder.bitcast(values[0], _real(kind).as_pointer())
    )


_define_view(fortran.singles, _SINGLES)
_define_view(fortran.doubles, _DOUBLES)
type_callable(operator.add)(lambda context: lambda a, b: a if isinstance(a, PointerType) else None)
lower_builtin(operator.add, PointerType, types.Integer)(
    lambda context, builder, _, values: builder.gep(values[0], values[1:])
)


def _precision(kinds: Any) -> PointerType:
    return _SINGLES if _SINGLES in kinds else _DOUBLES


@infer_global(fortran.call)
class _Call(AbstractTemplate):
    prefer_literal = True

    def generic(self, kinds: Any, keywords: Any) -> Any:
        is_dot = kinds[0].literal_value == "dot"
        return signature(_precision(kinds).dtype if is_dot else types.int32, *kinds)


@lower_builtin(fortran.call, types.VarArg(types.Any))
def _call(context: Any, builder: Any, given: Any, values: Any) -> Any:
    precision = _precision(given.args)
    name = ("s" if precision == _SINGLES else "d") + given.args[0].literal_value
    references = []
    for kind, value in zip(given.args[1:], values[1:], strict=True):
        if isinstance(kind, types.StringLiteral):
            value = cgutils.alloca_once_value(builder, ir.IntType(8)(ord(kind.literal_value)))
        elif isinstance(kind, types.Number):
            wanted = types.int32 if isinstance(kind, types.Integer) else precision.dtype
            value = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))
        references.append(builder.bitcast(value, cgutils.voidptr_t))
    info, is_dot = cgutils.alloca_once_value(builder, INT32(0)), name.endswith("dot")
    if name in fortran.ROUTINES["lapack"]:
        references.append(info)
    returned = _real(precision) if is_dot else ir.VoidType()
    kind = ir.FunctionType(returned, [reference.type for reference in references])
    routine = cgutils.get_or_insert_function(builder.module, kind, f"riemiss_{name}")
    result = builder.call(routine, references)
    return result if is_dot else builder.load(info)
