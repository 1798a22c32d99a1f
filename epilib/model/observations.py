"""What is reported of a model: the laws of its observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from epilib.model.symbols import expression, known, name_of

_PREFIX = "incidence of "


@dataclass(frozen=True)
class Observation:
    """The law of a report, as returned by `poisson` and its like."""

    law: str
    #: As the user gave them.
    arguments: tuple[sp.Expr, ...]

    @property
    def counts(self) -> bool:
        """Whether a report is a whole number, zero or more."""
        return self.law != "normal"

    @property
    def incidences(self) -> dict[sp.Symbol, str]:
        """Each `incidence` in the law, with the name of its flow."""
        symbols = sorted(sp.Tuple(*self.arguments).free_symbols, key=str)
        return {s: s.name.removeprefix(_PREFIX) for s in symbols if s.name.startswith(_PREFIX)}


def incidence(flow: str) -> sp.Symbol:
    """Stand for a flow's total since the previous row of the data, or since time 0.

    Parameters
    ----------
    flow : str
        The `name` of a `Flow`.

    Returns
    -------
    Symbol
        For use in the law of an observation. Equations show it as a Δ.
    """
    return sp.Symbol(_PREFIX + name_of(flow, "The flow of incidence"))


def _observation(law: str, **arguments: Any) -> Observation:
    checked = (expression(value, f"The {name} of {law}") for name, value in arguments.items())
    return Observation(law, tuple(checked))


def poisson(mean: Any) -> Observation:
    """Report a Poisson count, whose variance is its mean.

    Parameters
    ----------
    mean : Expr or float
        A formula in the compartments, the parameters, the time and `incidence`.

    Returns
    -------
    Observation
        An entry for the `observed` dict of a `Model`.
    """
    return _observation("poisson", mean=mean)


def negative_binomial(mean: Any, size: Any) -> Observation:
    """Report a negative binomial count, whose variance is ``mean + mean**2 / size``.

    Parameters
    ----------
    mean, size : Expr or float
        Formulas, as in `poisson`. The larger the size, the nearer the law is to Poisson's.

    Returns
    -------
    Observation
        An entry for the `observed` dict of a `Model`.
    """
    return _observation("negative_binomial", mean=mean, size=size)


def binomial(trials: Any, probability: Any) -> Observation:
    """Report how many of some trials succeed: those who test positive, or the cases that are seen.

    Parameters
    ----------
    trials, probability : Expr or float
        Formulas, as in `poisson`. Trials that are not whole are rounded at random: 7.25 trials are
        8 with a chance of a quarter, and otherwise 7.

    Returns
    -------
    Observation
        An entry for the `observed` dict of a `Model`.
    """
    return _observation("binomial", trials=trials, probability=probability)


def normal(mean: Any, sd: Any) -> Observation:
    """Report a measurement with a normal error.

    Parameters
    ----------
    mean, sd : Expr or float
        Formulas, as in `poisson`, for the mean and the standard deviation.

    Returns
    -------
    Observation
        An entry for the `observed` dict of a `Model`.
    """
    return _observation("normal", mean=mean, sd=sd)


def read_observed(observed: Any, flows: Sequence[str]) -> dict[str, Observation]:
    """Check a model's `observed`, given the names of its flows."""
    if not isinstance(observed, Mapping):
        raise TypeError(
            f"observed must be a dict such as {{'cases': poisson(rho * I)}}, not {observed!r}."
        )
    result = {name_of(key, "Each key of observed"): law for key, law in observed.items()}
    for name, law in result.items():
        if not isinstance(law, Observation):
            raise TypeError(
                f"observed[{name!r}] is {law!r}. Give it a law: poisson, negative_binomial, "
                "binomial or normal."
            )
        for flow in law.incidences.values():
            known(flow, flows, f"incidence needs a Flow(..., name=...), and in {name!r} the name")
    return result


def observed_symbols(observed: Mapping[str, Observation], elsewhere: set[Any]) -> set[Any]:
    """Return the symbols of the laws, less any incidence, which must not be `elsewhere` too."""
    if stray := sorted(s.name for s in elsewhere if s.name.startswith(_PREFIX)):
        raise ValueError(f"A rate or a noise holds the {stray[0]}. Use it only in observed.")
    laws = observed.values()
    symbols = sp.Tuple(*(a for law in laws for a in law.arguments)).free_symbols
    return symbols - {s for law in laws for s in law.incidences}
