"""A progress bar that appears only for long work."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

#: Seconds of work before a bar appears.
DELAY = 2.0
_nested = ContextVar("nested", default=False)


@contextmanager
def progress(total: int, unit: str, quiet: bool = False) -> Iterator[Callable[[int], Any]]:
    """Yield a function that takes the amount done so far.

    Only the outermost job shows a bar, and none does if ``EPILIB_PROGRESS`` is ``0``.
    """
    quiet = quiet or _nested.get() or os.environ.get("EPILIB_PROGRESS") == "0"
    token = _nested.set(True)
    try:
        if quiet:
            yield lambda done: None
        else:
            large = total >= 10_000
            with tqdm(total=total, unit=unit, unit_scale=large, delay=DELAY, leave=False) as bar:
                yield lambda done: bar.update(done - bar.n)
    finally:
        _nested.reset(token)
