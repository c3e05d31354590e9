"""Named blocks and settings that reach a kernel as one pointer."""

import math
from typing import Any

import numpy as np
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, unbox

from riemiss._kernels.simd import DOUBLE, INT64, BlockType, represent

_CACHE_LINE = 64


class Workspace:
    """Scratch memory of one thread. Subclasses annotate their fields as int, float or Block.

    Give a number for a setting and a shape for a block. In Python a block is then an array of
    that shape, with the lanes on one more axis; in a kernel it is flat.
    """

    def __init__(self, width: int, fields: dict[str, Any]) -> None:
        kinds = type(self).__annotations__
        shapes = {name: fields[name] for name in kinds if kinds[name] not in (int, float)}
        memory = np.zeros(sum(map(math.prod, shapes.values())) * width + _CACHE_LINE // 8)
        base = memory.ctypes.data
        start = -base % _CACHE_LINE // 8
        self._table = np.zeros(len(kinds), np.int64)
        for position, (name, kind) in enumerate(kinds.items()):
            if name in shapes:
                stop = start + math.prod(shapes[name]) * width
                setattr(self, name, memory[start:stop].reshape(*shapes[name], width))
                self._table[position] = base + 8 * start
                start = stop
            else:
                setattr(self, name, fields[name])
                self._table.view(np.float64 if kind is float else np.int64)[position] = fields[name]
        self._address = self._table.ctypes.data
        self._numba_type_ = _WorkspaceType(type(self), width)


class _WorkspaceType(types.Type):
    def __init__(self, layout: type, width: int) -> None:
        self.layout = layout
        self.width = width
        super().__init__(f"{layout.__name__}{width}")

    def field_type(self, name: str) -> Any:
        kind = self.layout.__annotations__[name]
        return {int: types.int64, float: types.float64}.get(kind) or BlockType(self.width)


represent(_WorkspaceType, lambda workspace: INT64.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _WorkspaceType

    def generic_resolve(self, workspace: _WorkspaceType, name: str) -> Any:
        return workspace.field_type(name)


@lower_getattr_generic(_WorkspaceType)
def _read_field(context: Any, builder: Any, workspace: Any, table: Any, name: str) -> Any:
    position = list(workspace.layout.__annotations__).index(name)
    entry = builder.load(builder.gep(table, [INT64(position)]))
    kind = workspace.field_type(name)
    if isinstance(kind, BlockType):
        return builder.inttoptr(entry, DOUBLE.as_pointer())
    return builder.bitcast(entry, DOUBLE) if kind == types.float64 else entry


@unbox(_WorkspaceType)
def _unbox(workspace: Any, instance: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(instance, "_address")
    table = unboxer.builder.inttoptr(unboxer.pyapi.long_as_longlong(address), INT64.as_pointer())
    unboxer.pyapi.decref(address)
    return NativeValue(table)
