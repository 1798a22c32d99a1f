import os
import shutil
import sys
import time
from pathlib import Path

import numba
import pytest

import epilib
from epilib import simulate
from epilib.engine.generate import cache

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no HOME and no modes.")
SCRIPT = """
from epilib import Flow, Model, Scenario, proportional, simulate
from numba.core import event
import sympy
x = sympy.Symbol("x")
case = Scenario(Model([x], flows=[Flow(x, None, x)], noise=[proportional(x, 0.5)]), {}, {x: 1})
with event.install_recorder("numba:run_pass") as passes:
    value = simulate(case, 1, 0.01, 9, 1)[x].sum()
names = {e.data["qualname"] for _, e in passes.buffer}
print(value.hex(), *sorted(names & {"advance", "<lambda>"}))
"""
#: What the script names after its value, if it has compiled both the kernel and the driver.
BOTH = ["<lambda>", "advance"]


def folder_of(key):
    """Return the folder in which a function would be cached, or None if it stays in memory."""

    def jit(**options):
        return lambda function: (
            Path(function.__code__.co_filename).parent if "cache" in options else None
        )

    return cache._compile(folder_of, key, jit)


@pytest.fixture
def finish():
    def finish(process):
        out, err = process.communicate(timeout=240)
        assert (process.returncode, err) == (0, "")
        return out.split()

    return finish


def test_a_new_parameter_value_or_scheme_never_recompiles(sis):
    simulate(sis, 1, 0.1, check_step=False)
    before = cache.compiled_kernel.cache_info().misses
    simulate(sis.replace(beta=1, sigma=0, I=3), 0.01, 0.001, 70, scheme="euler")
    assert cache.compiled_kernel.cache_info().misses == before


def test_two_at_once_then_warm_then_truncated(python, finish, tmp_path):
    def start(**settings):
        return python(SCRIPT, EPILIB_CACHE=tmp_path, **settings)

    # numba's switch for debugging must change nothing, even in the process that fills the cache.
    [value] = {finish(process)[0] for process in [start(), start(NUMBA_DISABLE_JIT=1)]}
    assert finish(start()) == [value]
    # One entry loses half of its code, the other half of its index and its source.
    for entry in tmp_path.iterdir():
        kernel = "def kernel" in (entry / "source.py").read_text("utf-8")
        for path in entry.rglob("*.[np][by]*" if kernel else "*.nbc"):
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert finish(start()) == [value, *BOTH]
    assert finish(start()) == [value]


def test_a_cache_that_cannot_be_written(python, finish, tmp_path):
    # Nobody, not even root, can make a folder inside a file.
    (tmp_path / "home").touch()
    assert finish(python(SCRIPT, tmp_path, EPILIB_CACHE=tmp_path / "home/cache"))[1:] == BOTH
    assert os.listdir(tmp_path) == ["home"]


@POSIX
def test_no_home_at_all_compiles_in_memory(monkeypatch, tmp_path):
    monkeypatch.delenv("EPILIB_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)
    monkeypatch.chdir(tmp_path)
    assert folder_of("source") is None
    assert not os.listdir(tmp_path)


@POSIX
def test_the_folder_is_the_users_own(monkeypatch, tmp_path):
    monkeypatch.delenv("EPILIB_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = folder_of("source")
    assert folder.is_relative_to(tmp_path) and folder.parent.stat().st_mode & 0o077 == 0


def test_an_upgrade_uses_new_entries_and_unused_ones_go(monkeypatch, tmp_path):
    monkeypatch.setenv("EPILIB_CACHE", str(tmp_path))
    stale, used, theirs = folder_of("one"), folder_of("two"), tmp_path / "epilib_notes"
    theirs.mkdir()
    for folder in (stale, used, theirs):
        os.utime(folder, (time.time() - 31 * 86400,) * 2)
    assert folder_of("two") == used and stale.exists()
    monkeypatch.setattr(cache.numba, "__version__", "99")
    new = folder_of("two")
    assert new != used and set(tmp_path.iterdir()) == {new, used, theirs}


def test_only_an_edit_of_compiled_code_compiles_again_and_that_is_said(python, finish, tmp_path):
    shutil.copytree(Path(epilib.__file__).parent, tmp_path / "epilib")
    settings = {"EPILIB_CACHE": tmp_path / "cache", "EPILIB_PROGRESS": 1}

    def after(*edits):
        for name, old, new in edits:
            text = (path := tmp_path / "epilib/engine" / name).read_text("utf-8")
            assert old in text
            path.write_text(text.replace(old, new), "utf-8")
        out, err = python(SCRIPT, tmp_path, **settings).communicate(timeout=240)
        return out.split()[1:], "compiling" in err

    assert after() == (BOTH, True)
    harmless = [
        ("results/summary.py", "PILOT = 1024", "PILOT = 512"),
        ("loops/driver.py", "def advance(", "# A comment.\ndef advance("),
        ("loops/driver.py", "Go on from", "Resume at"),
    ]
    assert after(*harmless) == ([], False)
    assert after(("loops/streams.py", "LAYERS = 2048", "LAYERS = 1024")) == (["advance"], True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="This system does not fork.")
def test_a_fork_during_a_compilation_does_not_inherit_its_lock(python, finish):
    code = """
import multiprocessing, threading, time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from epilib import simulate, sweep
from epilib.engine.generate import cache
from epilib.papers.chen2014 import EXAMPLE_8
started = threading.Event()
slow = lambda **_: started.set() or time.sleep(1) or id
threading.Thread(target=cache._compile, args=(slow, "slow", slow)).start()
started.wait()
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    print(sweep(partial(simulate, t_end=0.01, dt=0.001), EXAMPLE_8, {"h": [0]}, pool).results.size)
"""
    assert finish(python(code, PYTHONWARNINGS="ignore::DeprecationWarning")) == ["1"]


def test_a_cache_folder_given_to_numba_after_import_is_kept(monkeypatch, tmp_path):
    def build(function):
        # numba does this whenever it compiles.
        numba.config.reload_config()
        return numba.config.CACHE_DIR, str(Path(function.__code__.co_filename).parent)

    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "theirs"))
        patch.setenv("EPILIB_CACHE", str(tmp_path / "ours"))
        during, ours = cache._compile(build, "source", lambda **_: build)
        after = numba.config.CACHE_DIR
    numba.config.reload_config()
    assert (during, after) == (ours, str(tmp_path / "theirs"))
