"""The paths of a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epilib.model import Scenario, render
from epilib.model.counts import head_count
from epilib.model.symbols import Name, known

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Exit:
    """The first time that a path went negative, overflowed or turned NaN.

    Attributes
    ----------
    path : int
        Its row in the run.
    t : float
        The end of the step in which it happened.
    compartment : str
        Where.
    """

    path: int
    t: float
    compartment: str


def tidy(axes: dict[str, Any], columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return a long table with one row for each combination of the axes."""
    import pandas as pd

    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: a.ravel() for name, a in columns.items()}, index).reset_index()


def headcount(scenario: Scenario, size: float | None) -> str:
    """Return the end of a result's repr: its size, and the whole people with whom it starts."""
    return f", size={size:.15g}, people={head_count(scenario, size)}" if size else ""


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Simulated paths. ``run["I"]`` is an array of shape (paths, times).

    So is ``run["beta"]``, for a parameter that fluctuates, switches or follows a series.

    Attributes
    ----------
    scenario : Scenario
        What was simulated. With a `size`, its start has been rounded to whole people.
    t : ndarray
        The saved times.
    values : ndarray
        All compartments, of shape (paths, compartments, times).
    dt, scheme, seed, size
        What repeats the run. `seed` is the one drawn, if none was given.
    exits : tuple of Exit
        The paths that left the domain, or would have, had their noise not been held back.
    """

    scenario: Scenario
    t: np.ndarray
    values: np.ndarray
    dt: float
    scheme: str
    seed: int
    exits: tuple[Exit, ...]
    _averages: np.ndarray
    size: float | None = None
    _driven: Mapping[str, np.ndarray] = field(default_factory=dict)
    _incidence: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def paths(self) -> int:
        """The number of paths."""
        return len(self.values)

    def __getitem__(self, state: Name) -> np.ndarray:
        model, series = self.scenario.model, self.scenario.series
        name = known(state, (*model.names, *self._driven, *series), "The compartment")
        if name in model.names:
            return self.values[:, model.index(name)]
        if name in self._driven:
            return self._driven[name]
        return np.broadcast_to(series[name](self.t), (self.paths, len(self.t)))

    def incidence(self, name: str) -> np.ndarray:
        """Return a named flow's total since the previous saved time, of shape (paths, times).

        It is zero at time 0. It holds the noise that `perturb` puts on the flow, and can then be
        negative. Other white noise, and jumps, belong to no flow.
        """
        if not self._incidence:
            raise ValueError(f"No flow has a name. Declare it as Flow(..., name={str(name)!r}).")
        return self._incidence[known(name, self._incidence, "The flow")]

    def time_average(self, state: Name) -> np.ndarray:
        """Return each path's average over [0, t_end], from every step or event, saved or not."""
        return self._averages[:, self.scenario.model.index(state)]

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table with the columns path, t, compartment and value."""
        axes = {"path": range(self.paths), "t": self.t, "compartment": self.scenario.model.names}
        return tidy(axes, {"value": self.values.transpose(0, 2, 1)})

    def __repr__(self) -> str:
        return (
            f"Run(paths={self.paths}, t_end={self.t[-1]:g}, dt={self.dt:g}, "
            f"scheme={self.scheme!r}, seed={self.seed}{headcount(self.scenario, self.size)})"
        )

    def _repr_markdown_(self) -> str:
        levels = np.quantile(self.values[:, :, -1], [0.05, 0.5, 0.95], axis=0).T
        names = map(render.symbol, self.scenario.model.names)
        rows = [(n, *(f"{v:.3g}" for v in each)) for n, each in zip(names, levels, strict=True)]
        header = f"At $t = {self.t[-1]:g}$", "5%", "Median", "95%"
        left = f" {len(self.exits)} paths left the domain." if self.exits else ""
        return f"`{self!r}`{left}\n\n{render.markdown_table(header, rows)}"
