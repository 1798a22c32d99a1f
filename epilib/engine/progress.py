"""A progress bar that appears only for long work."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

#: Seconds of work before a bar appears.
DELAY = 2.0
_outer: ContextVar[Callable[[int], Any] | None] = ContextVar("outer", default=None)


@contextmanager
def progress(total: int, unit: str, quiet: bool = False) -> Iterator[Callable[[int], Any]]:
    """Yield a function that takes the amount done so far.

    Only the outermost job shows a bar, and none does if ``EPILIB_PROGRESS`` is ``0``.
    """
    if outer := _outer.get():
        yield outer
        return
    large = total >= 10_000
    hidden = quiet or os.environ.get("EPILIB_PROGRESS") == "0"
    options = {"unit": unit, "unit_scale": large, "delay": DELAY, "leave": False, "miniters": 0}
    with tqdm(total=total, disable=hidden, **options) as bar:
        # Inner jobs keep the clock of this bar running, without moving it.
        token = _outer.set(lambda done: bar.update(0))
        try:
            yield lambda done: bar.update(done - bar.n)
        finally:
            _outer.reset(token)
