"""Teach numba to read the fields of a `Workspace`."""

from typing import Any

from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, unbox

from riemiss._kernels.lowering import DOUBLE, INT64, BlockType, represent


class WorkspaceType(types.Type):
    def __init__(self, layout: type, width: int) -> None:
        self.layout = layout
        self.width = width
        super().__init__(f"{layout.__name__}{width}")

    def field_type(self, name: str) -> Any:
        kind = self.layout.__annotations__[name]
        return {int: types.int64, float: types.float64}.get(kind) or BlockType(self.width)


represent(WorkspaceType, lambda workspace: INT64.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = WorkspaceType

    def generic_resolve(self, workspace: WorkspaceType, name: str) -> Any:
        return workspace.field_type(name)


@lower_getattr_generic(WorkspaceType)
def _read_field(context: Any, builder: Any, workspace: Any, table: Any, name: str) -> Any:
    position = list(workspace.layout.__annotations__).index(name)
    entry = builder.load(builder.gep(table, [INT64(position)]))
    # No store can change the table, so a loop need not read it again.
    entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    kind = workspace.field_type(name)
    if isinstance(kind, BlockType):
        return builder.inttoptr(entry, DOUBLE.as_pointer())
    return builder.bitcast(entry, DOUBLE) if kind == types.float64 else entry


@unbox(WorkspaceType)
def _unbox(workspace: Any, instance: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(instance, "_address")
    table = unboxer.builder.inttoptr(unboxer.pyapi.long_as_longlong(address), INT64.as_pointer())
    unboxer.pyapi.decref(address)
    return NativeValue(table)
