"""Stochastic epidemic models: declare one in SymPy, then simulate, analyse and explore it."""

from epilib.engine import (
    DomainError,
    DomainWarning,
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

__all__ = [
    "DomainError",
    "DomainWarning",
    "Flow",
    "Model",
    "Run",
    "Scenario",
    "Summary",
    "Sweep",
    "SweepError",
    "perturb",
    "proportional",
    "replay",
    "simulate",
    "summarize",
    "sweep",
]
