"""Running tasks side by side, under a progress bar that appears only for long work."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
from tqdm import tqdm

from epilib.engine.loops.layout import DONE, STOP
from epilib.model.messages import warn

T = TypeVar("T")
#: Takes the amount done so far.
Report = Callable[[float], Any]
#: Seconds of work before a bar appears.
DELAY = 2.0
#: Gillespie's method is too slow if one path, and the whole run, take more than so many seconds.
SLOW_PATH, SLOW_RUN = 0.01, 60.0
_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def progress(total: int, unit: str, quiet: bool = False) -> Iterator[Report]:
    """Show a bar, unless ``EPILIB_PROGRESS`` is ``0`` or an outer job has one."""
    if (outer := _bar.get()) is not None:
        # An inner job keeps the clock of that bar running, without moving it.
        yield lambda done: outer.update(0)
        return
    hidden = quiet or os.environ.get("EPILIB_PROGRESS") == "0"
    options = {"unit_scale": total >= 10_000, "delay": DELAY, "leave": False, "miniters": 0}
    with tqdm(total=total, unit=unit, disable=hidden, **options) as bar:
        token = _bar.set(bar)
        try:
            yield lambda done: bar.update(int(done) - bar.n)
        finally:
            _bar.reset(token)


@contextmanager
def notice(text: str) -> Iterator[None]:
    """Show a line for as long as some work lasts, wherever a bar would show."""
    with progress(0, ""):
        shown = not _bar.get().disable
        print(f"\r{text}" * shown, end="", file=sys.stderr, flush=True)
        try:
            yield
        finally:
            print(f"\r{' ' * len(text)}\r" * shown, end="", file=sys.stderr, flush=True)


@contextmanager
def event_progress(paths: int, steps: int, threads: int) -> Iterator[Report]:
    """Show the progress of Gillespie's method, and say once if the population is too large."""
    began, told = time.monotonic(), False

    def report(done: float) -> None:
        nonlocal told
        share, spent = done / (paths * steps), time.monotonic() - began
        show(1000 * share)
        slow = max(SLOW_RUN, SLOW_PATH * paths / threads)
        if not told and spent > DELAY and spent * (1 - share) > slow * share:
            told = True
            warn(
                f"Gillespie's method has done {share:.2%} of this run in {spent:.0f} s, since it "
                "takes every event in turn. For so large a population use scheme='binomial', whose "
                "cost does not grow with it. Ctrl-C stops the run.",
                RuntimeWarning,
            )

    with progress(1000, "‰") as show:
        yield report


def new_watch() -> np.ndarray:
    """Return the cells `STOP` and `DONE`, with room to share no line of the cache."""
    return np.zeros(16)


def _remotely(task: Callable[[np.ndarray], T], _: str) -> T:
    # A worker's own bar would be drawn over the caller's.
    with progress(0, "", quiet=True):
        return task(new_watch())


def require_executor(executor: Any) -> Any:
    """Return an executor or None, or say what would serve as one."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be one of concurrent.futures, not {executor!r}. In place of "
            "multiprocessing.Pool, use ProcessPoolExecutor."
        )
    return executor


def results(
    tasks: Sequence[Callable[[np.ndarray], T]], where: int | Executor, report: Report, each: float
) -> Iterator[T]:
    """Yield in order what some tasks return, on so many threads or on an executor.

    A task takes a watch, on which it may count up to `each`. An error or Ctrl-C stops them all.
    """
    watches, futures = [new_watch() for _ in tasks], list[Future[T]]()
    # Even one task runs on a thread, which leaves this one free to hear Ctrl-C.
    with ThreadPoolExecutor(where) if isinstance(where, int) else nullcontext(where) as pool:
        try:
            for task, watch in zip(tasks, watches, strict=True):
                # Dask runs equal calls only once, and recalls a cancelled one. A token parts them.
                remote: Any = _remotely, task, uuid4().hex
                local = copy_context().run, task, watch
                futures.append(pool.submit(*(remote if pool is where else local)))
            for k, future in enumerate(futures):
                while wait([future], 0.1).not_done:
                    report(k * each + sum(watch[DONE] for watch in watches[k:]))
                yield future.result()
                report((k + 1) * each)
        finally:
            for future, watch in zip(futures, watches, strict=False):
                future.cancel()
                watch[STOP] = 1
