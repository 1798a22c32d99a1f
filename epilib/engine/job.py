"""Running the compiled driver on threads, and reporting paths that leave the domain."""

import os
import secrets
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from epilib.engine import driver, halving
from epilib.engine.cache import compiled_driver, kernel_address, subdivide_address
from epilib.engine.codegen import LANES
from epilib.engine.limits import Grid
from epilib.engine.progress import progress
from epilib.engine.streams import ziggurat
from epilib.model import Scenario
from epilib.model.scenario import require_scenario
from epilib.model.symbols import known, whole


class DomainError(ValueError):
    """A path overflowed, turned NaN, or could not be kept from going negative."""


class DomainWarning(RuntimeWarning):
    """A scheme took a compartment below zero, or the model's own noise would have."""


def read_seed(seed: Any) -> int:
    """Check a seed, or draw a fresh one for None."""
    return secrets.randbits(63) if seed is None else whole(seed, "seed", least=0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Job:
    """A checked request, whose paths can be computed in any order and any grouping."""

    def __init__(
        self, scenario: Scenario, grid: Grid, seed: Any, scheme: str, threads: Any, on_exit: str
    ) -> None:
        self.scenario, self.grid, self.seed = require_scenario(scenario), grid, read_seed(seed)
        self.scheme = known(scheme, driver.SCHEMES, "The scheme")
        self.on_exit = known(on_exit, ("warn", "raise", "record"), "on_exit")
        self.threads = _cores() if threads is None else whole(threads, "threads")
        self._warned = False

    def start(self, paths: int) -> AbstractContextManager[Callable[[int], Any]]:
        """Return the progress bar for the whole request, whose clock leaves out compilation."""
        compiled_driver()
        kernel_address(self.scenario.model)
        return progress(paths * self.grid.steps, "step")

    def run(
        self,
        first: int,
        paths: int,
        report: Callable[[int], Any],
        given: np.ndarray | None = None,
        starts: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return values (paths, compartments, times), time averages and faults of some paths.

        `given` replaces the random increments, and `starts` the scenario's initial state.
        """
        model, grid = self.scenario.model, self.grid
        n, m = model.diffusion.shape
        advance = compiled_driver()
        shared = (
            kernel_address(model),
            driver.SCHEMES.index(self.scheme),
            halving.noise_floor(model),
            np.array(list(self.scenario.parameters.values()), float),
            grid.dt,
            grid.saves(),
            np.random.SeedSequence(self.seed).generate_state(1, np.uint64)[0],
        )
        outputs = np.empty((paths, n, grid.size)), np.empty((paths, n)), np.zeros((paths, 5), "i8")
        outputs[0][:, :, 0] = list(self.scenario.initial.values()) if starts is None else starts
        increments = np.empty((0, 0, 0)) if given is None else given
        # Several pieces for each thread even out the load.
        size = LANES * -(-paths // (LANES * 8 * self.threads))
        pieces = [slice(start, start + size) for start in range(0, paths, size)]
        # The rows are wide so that two threads never write to one cache line.
        control = np.zeros((len(pieces), 16), np.int64)

        def work(piece: slice, cells: np.ndarray) -> None:
            inputs = first + piece.start, increments[piece], ziggurat()
            rest = *shared, *inputs, *(a[piece] for a in outputs), cells, *driver.scratch(n, m)
            # Most runs reject no step, and need not wait for that code to compile.
            if subdivide_address.cache_info().currsize or not advance(0, *rest):
                cells[driver.DONE] = 0
                advance(subdivide_address(), *rest)

        # Even one piece runs on a thread, which leaves this one free to hear Ctrl-C.
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                futures = [pool.submit(work, *task) for task in zip(pieces, control, strict=True)]
                while wait(futures, timeout=0.1).not_done:
                    report(first * grid.steps + int(control[:, driver.DONE].sum()))
            finally:
                control[:, driver.STOP] = 1
        for future in futures:
            future.result()
        report((first + paths) * grid.steps)
        return outputs

    def _first(self, faults: np.ndarray, column: int, first: int) -> str | None:
        hit = np.flatnonzero(faults[:, column])
        if not len(hit):
            return None
        path = hit[faults[hit, column].argmin()]
        step, state = faults[path, column : column + 2]
        name = self.scenario.model.names[state]
        return f"compartment {name!r} at t = {step * self.grid.dt:.10g} (path {first + path})"

    def check(self, faults: np.ndarray, first: int = 0, keeps_paths: bool = True) -> None:
        """Raise, or warn once, about the faults of some paths."""
        negative = self._first(faults, halving.NEGATIVE_STEP, first)
        broken = self._first(faults, halving.BROKEN_STEP, first)
        positive = self.scheme == "positive"
        if self.on_exit == "record" and not positive and (keeps_paths or not broken):
            return
        if broken:
            cause = (
                f"Before that, a path went negative in {negative}: use scheme='positive'."
                if negative and not positive
                else "Either a rate is undefined there (0/0, or the root of a negative number), or "
                "the solution grows without bound, or dt is too large."
            )
            raise DomainError(f"The simulation overflowed or turned NaN in {broken}. {cause}")
        if faults[:, halving.DRAINED].any():
            where = self._first(faults * faults[:, [halving.DRAINED]], halving.NEGATIVE_STEP, first)
            raise DomainError(
                f"The model itself goes negative in {where}: a flow drains it when it is empty. "
                "Make that rate vanish there, or allow negative values with scheme='milstein'."
            )
        if not negative or self._warned or self.on_exit == "record":
            return
        message = (
            f"The model's own noise does not vanish at zero in {negative}, so its exact solution "
            "goes negative. The positive scheme holds that noise back there, for all the "
            "compartments that share it, which can bias results. Make it vanish with the "
            "compartment, or allow negative values with scheme='milstein'."
            if positive
            else f"The {self.scheme} scheme left the domain: it first went negative in {negative}. "
            "Use scheme='positive' or a smaller dt, or on_exit='record' to study such paths."
        )
        if self.on_exit == "raise":
            raise DomainError(message)
        warnings.warn(message, DomainWarning, stacklevel=4)
        self._warned = True
