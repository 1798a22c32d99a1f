"""A movement between compartments."""

from dataclasses import KW_ONLY, dataclass

import sympy as sp

from epilib.model.symbols import expression, name_of


@dataclass(frozen=True)
class Flow:
    """A movement of individuals from one compartment to another.

    Parameters
    ----------
    source, target : Symbol, str or None
        Where they leave and where they arrive. None is the outside: births and deaths.
    rate : Expr or float
        The total number moving per unit time, such as ``gamma * I``.
    name : str, optional
        A simulation adds up each named flow, for ``run.incidence(name)``.
    infection : bool, optional
        Whether `r0` counts the flow as new infections. By default it does if the flow enters an
        infected compartment from anywhere that is not infected. Give False for shedding.
    """

    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    _: KW_ONLY
    name: str | None = None
    infection: bool | None = None

    def __post_init__(self) -> None:
        for end in ("source", "target"):
            if (item := getattr(self, end)) is not None:
                object.__setattr__(self, end, sp.Symbol(name_of(item, f"A flow's {end}")))
        if self.source == self.target:
            raise ValueError(f"The flow {self} goes nowhere. Give it two different ends.")
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise TypeError(f"The name of the flow {self} must be a word, not {self.name!r}.")
        if self.infection not in (True, False, None):
            raise TypeError(f"In the flow {self}, infection must be True, False or None.")
        object.__setattr__(self, "rate", expression(self.rate, f"The rate of the flow {self}"))

    def __str__(self) -> str:
        return f"{self.source or 'outside'} -> {self.target or 'outside'}"

    def sign(self, state: sp.Symbol) -> int:
        """Return +1 if the flow fills `state`, -1 if it drains it, and 0 otherwise."""
        return int(state == self.target) - int(state == self.source)
