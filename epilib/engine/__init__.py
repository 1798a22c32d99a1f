"""From a model to paths: code generation, the kernel cache, random streams and the schemes."""

from epilib.engine.estimate import Estimate
from epilib.engine.job import DomainError, DomainWarning
from epilib.engine.run import Exit, Run
from epilib.engine.simulation import replay, simulate
from epilib.engine.summary import Summary, summarize
from epilib.engine.sweeps import Sweep, SweepError, sweep

__all__ = [
    "DomainError",
    "DomainWarning",
    "Estimate",
    "Exit",
    "Run",
    "Summary",
    "Sweep",
    "SweepError",
    "replay",
    "simulate",
    "summarize",
    "sweep",
]
