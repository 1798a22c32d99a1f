"""Means, variances and quantiles of an ensemble that is too large to keep."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epilib.engine.grid import Grid
from epilib.engine.results.estimate import Estimate
from epilib.engine.results.run import headcount, tidy
from epilib.model import Scenario, render
from epilib.model.expansion import visible_names
from epilib.model.symbols import Name, known, number

if TYPE_CHECKING:
    import pandas as pd

#: The values of this many first paths are the edges of the bins that count all the others.
PILOT = 1024


class Summary:
    """Statistics of an ensemble at each saved time, as returned by `summarize`.

    Attributes
    ----------
    scenario : Scenario
        What was simulated.
    t : ndarray
        The saved times. Every statistic is an array of this shape.
    dt : float
        The step, given or chosen.
    size : float or None
        The number of people in one unit, if it was given.
    paths, seed : int
        The size of the ensemble, and the seed that repeats it.
    """

    def __init__(
        self,
        scenario: Scenario,
        grid: Grid,
        seed: int,
        pilot: np.ndarray,
        size: float | None = None,
    ) -> None:
        self.scenario, self.t, self.seed, self.paths = scenario, grid.times(), seed, 0
        self.dt, self.size, self._names = grid.dt, size, visible_names(scenario.model)
        self._mean, self._squares = np.zeros((2, *pilot.shape[1:]))
        # The first and last edges follow the extremes of the whole ensemble.
        self._edges = np.pad(np.sort(pilot.transpose(1, 2, 0)), [(0, 0), (0, 0), (1, 1)], "edge")
        self._ranks = np.zeros(self._edges.shape, np.int64)
        self._add(pilot)

    def _index(self, state: Name) -> int:
        return self._names.index(known(state, self._names, "The compartment"))

    def _add(self, values: np.ndarray) -> None:
        count = len(values)
        self.paths += count
        # One compartment and a few times at once keep the temporary arrays small.
        for i in range(values.shape[1]):
            for start in range(0, len(self.t), 256):
                part = np.s_[i, start : start + 256]
                rows = np.sort(np.ascontiguousarray(values[:, *part].T))
                shift = rows.mean(axis=1) - self._mean[part]
                self._mean[part] += shift * (count / self.paths)
                self._squares[part] += count * (rows.var(1) + shift**2 * (1 - count / self.paths))
                edges = self._edges[part]
                edges[:, 0] = np.minimum(edges[:, 0], rows[:, 0])
                edges[:, -1] = np.maximum(edges[:, -1], rows[:, -1])
                for row, marks, ranks in zip(rows, edges, self._ranks[part], strict=True):
                    ranks += row.searchsorted(marks, "right")
        self._ranks[..., 0], self._ranks[..., -1] = 1, self.paths

    def mean(self, state: Name) -> np.ndarray:
        """Return the mean over all paths, exact to rounding."""
        return self._mean[self._index(state)].copy()

    def variance(self, state: Name) -> np.ndarray:
        """Return the sample variance (divisor paths - 1), exact to rounding."""
        if self.paths < 2:
            raise ValueError("A variance needs at least two paths. Ask summarize for more.")
        return self._squares[self._index(state)] / (self.paths - 1)

    def stderr(self, state: Name) -> np.ndarray:
        """Return the standard error of `mean`."""
        return np.sqrt(self.variance(state) / self.paths)

    def quantile(self, state: Name, q: float) -> np.ndarray:
        """Return the quantile at level `q`, between 0 and 1.

        Up to 1,024 paths it is `numpy.quantile`'s. Beyond that it is interpolated within a bin
        that holds about 0.1% of the paths, so the share of paths below it differs from `q` by
        less than that as a rule, and by 0.01 with a probability under 1 in 10,000. Levels outside
        0.001 to 0.999 have that accuracy in rank too, which says little about their value.
        """
        if not 0 <= number(q, "q") <= 1:
            raise ValueError(f"q must lie between 0 and 1, not {q}. The 95th percentile is 0.95.")
        i = self._index(state)
        edges, ranks = self._edges[i], self._ranks[i]
        if self.paths <= PILOT:
            return np.quantile(edges[:, 1:-1], float(q), axis=1)
        rank, result = 1 + float(q) * (self.paths - 1), np.empty(len(self.t))
        for k, (marks, counts) in enumerate(zip(edges, ranks, strict=True)):
            upper = max(1, counts.searchsorted(rank))
            # Equal edges mark a value that many paths share, such as zero after extinction.
            tied = marks[upper] == marks[min(upper + 1, PILOT + 1)] and upper < PILOT and q > 0
            pair = slice(upper - 1, upper + 1)
            result[k] = marks[upper] if tied else np.interp(rank, counts[pair], marks[pair])
        return result if q > 0 else edges[:, 0].copy()

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table: compartment, t, mean, variance, q05, q50 and q95."""
        names = self._names
        columns = {"mean": self._mean, "variance": np.array([self.variance(n) for n in names])}
        for level in (5, 50, 95):
            columns[f"q{level:02}"] = np.array([self.quantile(n, level / 100) for n in names])
        return tidy({"compartment": names, "t": self.t}, columns)

    def __repr__(self) -> str:
        people = headcount(self.scenario, self.size)
        return f"Summary(paths={self.paths}, t_end={self.t[-1]:g}, seed={self.seed}{people})"

    def _repr_markdown_(self) -> str:
        rows = []
        for n in self._names:
            mean = Estimate(self.mean(n)[-1], self.stderr(n)[-1] if self.paths > 1 else np.nan)
            levels = (f"{self.quantile(n, q)[-1]:.3g}" for q in (0.05, 0.5, 0.95))
            rows.append((render.symbol(n), mean, *levels))
        header = f"At $t = {self.t[-1]:g}$", "Mean", "5%", "Median", "95%"
        return f"`{self!r}`\n\n{render.markdown_table(header, rows)}"
