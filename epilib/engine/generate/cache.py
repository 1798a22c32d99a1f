"""Compiling kernels and loops once, and keeping them in the user's cache folder.

The cache is disposable. If it cannot be written, code is compiled in memory; a damaged entry is
compiled again, and one that has not been used for a month is removed.
"""

import ast
import gc
import hashlib
import inspect
import os
import shutil
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import platformdirs

from epilib.engine import loops
from epilib.engine.generate import assembly
from epilib.engine.progress import notice

# numba makes its settings at run time, so a type checker cannot see them.
_config: Any = numba.config
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_KEPT_FOR = 30 * 24 * 3600


def fork_safe_lock() -> Any:
    """Return a lock for which a fork waits, since a child could never finish the work under it."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


_lock = fork_safe_lock()


@contextmanager
def _numba_settings(**settings: Any) -> Iterator[None]:
    # numba rereads a changed environment as it compiles, which must not happen in between.
    _config.reload_config()
    previous = {name: getattr(_config, name) for name in settings}
    vars(_config).update(settings)
    try:
        yield
    finally:
        vars(_config).update(previous)


def cache_folder() -> Path:
    """Return the folder of compiled kernels: ``EPILIB_CACHE`` if set, else the user's own."""
    if chosen := os.environ.get("EPILIB_CACHE"):
        return Path(chosen).absolute()
    return platformdirs.user_cache_path("epilib", appauthor=False)


@cache
def _code_of(file: str | Path) -> str:
    """Return a digest of a file's code, without its comments, docstrings and layout."""
    tree = ast.parse(Path(file).read_text("utf-8"))
    for node in [*tree.body, tree]:
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            del node.body[: bool(ast.get_docstring(node, clean=False))]
    return hashlib.sha256(ast.dump(tree, annotate_fields=False).encode()).hexdigest()


def _entry(key: str) -> Path:
    """Return the file that holds `key` in its own folder of the cache, and note that it is used."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    whole = repr((key, _OPTIONS, versions, llvmlite.binding.get_host_cpu_name()))
    # Without a home folder the path stays relative, and would litter the working one.
    if not (root := cache_folder()).is_absolute():
        raise FileNotFoundError(root)
    path = root / f"epilib_{hashlib.sha256(whole.encode()).hexdigest()[:24]}" / "source.py"
    if not path.exists():
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for old in root.glob("epilib_" + "[0-9a-f]" * 24):
            with suppress(OSError):
                if old.stat().st_mtime < time.time() - _KEPT_FOR:
                    shutil.rmtree(old)
        path.parent.mkdir(exist_ok=True)
        (draft := path.with_name(uuid.uuid4().hex)).write_text(key, "utf-8")
        draft.replace(path)
    os.utime(path.parent)
    return path


@contextmanager
def _compiling() -> Iterator[None]:
    # Python's search for garbage would take a tenth of the time, and find little.
    collecting = gc.isenabled()
    gc.disable()
    try:
        with notice("epilib is compiling, which it does once for each model and scheme"):
            yield
    finally:
        if collecting:
            gc.enable()


def _compile(function: Any, key: str, jit: Callable[..., Any]) -> Any:
    """Return ``jit(cache=...)(function)``. The `key` must hold all on which its code depends."""
    # The loops hold hand-written instructions, so they cannot run as plain Python.
    with _lock, _numba_settings(DISABLE_JIT=0):
        for _ in range(2):
            path = None
            try:
                path = _entry(key)
                # numba drops its code whenever a function's file is touched. This one never is.
                code = function.__code__.replace(co_filename=str(path), co_firstlineno=1)
                copy = FunctionType(code, function.__globals__)
                with _numba_settings(CACHE_DIR=str(path.parent)):
                    with nullcontext() if any(path.parent.rglob("*.nbc")) else _compiling():
                        return jit(cache=True, **_OPTIONS)(copy)
            except Exception:
                # A damaged pickle can raise nearly anything. A true fault shows again below.
                if path:
                    shutil.rmtree(path.parent, ignore_errors=True)
        with _compiling():
            return jit(**_OPTIONS)(function)


@cache
def compiled_kernel(source: str, signature: Any, fused: bool) -> Any:
    """Return the kernel in `source`, compiled for the loops to call."""
    key = f"{source}\n\n# {signature, fused}\n# {_code_of(assembly.__file__)}"
    return _compile(assembly.assemble(source, fused), key, partial(numba.cfunc, signature))


@cache
def compiled_loop(loop: Callable[..., Any], signature: Any) -> Any:
    """Return a loop, compiled for Python or another loop to call. It may use the files in `loops`.

    The arguments must fit the signature. numba's check of them would take as long as a short run.
    """
    files = {Path(inspect.getfile(loop)), *Path(loops.__file__).parent.glob("*.py")}
    key = f"# {loop.__module__, loop.__name__, signature}\n# {sorted(map(_code_of, files))}"
    compiled = _compile(loop, key, partial(numba.njit, signature, nogil=True))
    return numba.types.CompileResultWAP(*compiled.overloads.values())
