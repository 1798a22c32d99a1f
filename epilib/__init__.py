"""Stochastic epidemic models: declare one in SymPy, then simulate, analyse and explore it."""

from typing import TYPE_CHECKING, Any

from epilib.analysis import (
    AnalysisError,
    Condition,
    Equilibrium,
    InvasionRate,
    LongRun,
    Paper,
    Printed,
    StationaryLaw,
    disease_free,
    equilibria,
    generator,
    invasion_rate,
    long_run,
    noise_free,
    noise_terms,
    r0,
    stationary_density,
)
from epilib.engine import (
    DomainError,
    DomainWarning,
    Estimate,
    Exit,
    Run,
    Summary,
    Sweep,
    SweepError,
    replay,
    simulate,
    summarize,
    sweep,
)
from epilib.model import Flow, Model, Scenario, perturb, proportional

if TYPE_CHECKING:
    from epilib.display.explorer import explore

__all__ = [
    "AnalysisError",
    "Condition",
    "DomainError",
    "DomainWarning",
    "Equilibrium",
    "Estimate",
    "Exit",
    "Flow",
    "InvasionRate",
    "LongRun",
    "Model",
    "Paper",
    "Printed",
    "Run",
    "Scenario",
    "StationaryLaw",
    "Summary",
    "Sweep",
    "SweepError",
    "disease_free",
    "equilibria",
    "explore",
    "generator",
    "invasion_rate",
    "long_run",
    "noise_free",
    "noise_terms",
    "perturb",
    "proportional",
    "r0",
    "replay",
    "simulate",
    "stationary_density",
    "summarize",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # The explorer brings in Matplotlib and ipywidgets, which a simulation should not wait for.
    if name == "explore":
        from epilib.display.explorer import explore

        return explore
    raise AttributeError(f"module 'epilib' has no attribute {name!r}")
