"""How kernels are compiled and cached. numba is imported only when the first is called."""

import hashlib
import logging
import os
import re
import threading
from collections.abc import Callable
from functools import cache, update_wrapper, wraps
from pathlib import Path
from typing import Any

import platformdirs

Function = Callable[..., Any]

_IMPORT = re.compile(r"^ *from (riemiss\._kernels\S*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing. Counting references to their arrays would take atomic operations,
    # on which threads wait for each other.
    "_nrt": False,
}


def _inner_options() -> dict[str, Any]:
    from riemiss._kernels.pipeline import InnerCompiler

    return _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler}


def _sources(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """The source of a module of kernels, and of all those that it imports, however indirectly."""
    file = Path(__file__).parent.joinpath(*module.split(".")[2:]).with_suffix(".py")
    if module not in found and file.is_file():
        found[module] = file.read_bytes()
        for origin, names in _IMPORT.findall(found[module].decode()):
            for imported in origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names)):
                _sources(imported, found)
    return found


@cache
def _cache_folder(module: str) -> str:
    """One folder for each version of the sources.

    numba alone watches only the file that defines a kernel, not those of the functions it calls.
    """
    sources = b"".join(_sources(module, {}).values())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("riemiss")
    return str(Path(root, "kernels", hashlib.sha256(sources).hexdigest()[:16]))


class _Compiler:
    """numba, once it has been taught the package's types."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.numba: Any = None
        self.n_compiling = 0  # functions, each within the one before
        self.overloads: list[tuple[Function, Function]] = []  # that numba has yet to be told of

    def start(self) -> Any:
        with self.lock:
            if self.numba is None:
                self.numba = _import_numba()
            while self.overloads:
                python_version, choose = self.overloads.pop()
                self.numba.extending.overload(python_version, jit_options=_inner_options())(choose)
        return self.numba


def _import_numba() -> Any:
    import numba.extending
    from numba.core import event

    from riemiss._kernels import fortran_lowering, workspace_type  # noqa: F401

    config: Any = numba.config
    if config.DISABLE_JIT:
        raise RuntimeError(
            "riemiss cannot work with NUMBA_DISABLE_JIT set: its kernels are written in vector "
            "instructions, which exist only as compiled code. Unset it."
        )

    class Notice(event.Listener):
        """Explain the pause, once a process. Loading from the cache sends no event."""

        announced = False

        def on_start(self, started: Any) -> None:
            _compiler.n_compiling += 1
            module = started.data["dispatcher"].py_func.__module__ or ""
            if not self.announced and module.startswith(__package__ or "riemiss"):
                self.announced = True
                logging.getLogger("riemiss").warning(
                    "riemiss is compiling the kernels that this work is the first to need. That "
                    "takes some seconds, or half a minute at first; they are then cached."
                )

        def on_end(self, ended: Any) -> None:
            _compiler.n_compiling -= 1

    event.register("numba:compile", Notice())
    return numba


_compiler = _Compiler()


def is_started() -> bool:
    return _compiler.numba is not None


def is_compiling() -> bool:
    return _compiler.n_compiling > 0


class Compiled:
    """Stands for numba's dispatcher of a function, and makes it when it is first needed."""

    def __init__(self, function: Function, is_entry: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self.is_entry = function, is_entry
        self._dispatcher: Any = None

    @property
    def is_cached(self) -> bool:
        module, name = self.py_func.__module__, self.py_func.__name__
        index = f"*/{module.rpartition('.')[2]}.{name}-*.nbi"
        return any(Path(_cache_folder(module)).glob(index))

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _compiler.lock:
                if self._dispatcher is None:
                    self._dispatcher = self._make(_compiler.start())
        return self._dispatcher

    def _make(self, numba: Any) -> Any:
        if not self.is_entry:
            return numba.njit(**_inner_options())(self.py_func)
        config, compiled = numba.config, numba.njit(**_OPTIONS)(self.py_func)
        # numba reads this global setting once, here; other packages must not inherit it.
        previous, config.CACHE_DIR = config.CACHE_DIR, _cache_folder(self.py_func.__module__)
        try:
            compiled.enable_caching()
        except RuntimeError:
            pass  # no folder can be written: compile in every process
        finally:
            config.CACHE_DIR = previous
        return compiled

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


def kernel(function: Function) -> Any:
    """Compile an entry point: it is called from Python, releases the GIL, and is cached."""
    return Compiled(function, is_entry=True)


def inner(function: Function) -> Any:
    """Compile a function that only kernels call."""
    return Compiled(function, is_entry=False)


def instead_of(lanes_version: Any) -> Callable[[Function], Function]:
    """Kernels run the decorated function in a workspace of one lane, else `lanes_version`."""

    def decorate(lone_version: Function) -> Function:
        @wraps(lanes_version)
        def choose(work: Any, *types: Any) -> Function:
            return lone_version if work.width == 1 else lanes_version

        _compiler.overloads.append((lone_version, choose))
        return lone_version

    return decorate
