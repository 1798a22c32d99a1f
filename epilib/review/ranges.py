"""The box in which a counterexample is sought, and the points of it that are tried first."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from epilib.inference.bounds import latin_hypercube
from epilib.model.symbols import number
from epilib.review.rounding import COMPUTED, typed

#: How near, as a share of a range, the random points come to a face or to zero.
NEAREST = 1e-12


def admits(symbol: sp.Symbol, value: float) -> bool:
    """Whether a value has the sign that a symbol assumes, and is whole if it must be."""
    return not (
        (symbol.is_nonnegative and value < 0)
        or (symbol.is_nonpositive and value > 0)
        or (symbol.is_nonzero and value == 0)
        or (symbol.is_integer and value % 1)
    )


def _ends(name: str, given: Any, symbols: list[sp.Symbol]) -> tuple[float, float]:
    what = f"The range of {name!r}"
    if not isinstance(given, tuple | list | np.ndarray | sp.Tuple) or len(given) != 2:
        raise TypeError(f"{what} must be a pair (low, high), not {given!r}.")
    if any(getattr(end, "free_symbols", None) for end in given):
        raise TypeError(
            f"{what} must be two numbers, not {given!r}. State a bound that depends on other "
            "symbols as a hypothesis: Implies(bound, claim)."
        )
    low, high = (number(end, f"An end of the range of {name!r}") for end in given)
    if low > high:
        raise ValueError(f"{what} runs backwards, from {low:g} to {high:g}. Give (low, high).")
    if whole := any(symbol.is_integer for symbol in symbols):
        low, high = math.ceil(low), math.floor(high)
        if low > high:
            raise ValueError(f"{what} holds no integer, and its symbol is assumed to be one.")
    elif low < high:
        # An end such as 5/9 may have been rounded outwards, to where a tight claim is false.
        inner = low + COMPUTED * abs(low) * (not typed(low))
        high = max(low, high - COMPUTED * abs(high) * (not typed(high)))
        low = min(inner, high)
    if any(symbol.is_nonzero for symbol in symbols):
        step = 1 if whole else NEAREST * (high - low)
        low, high = low or min(step, high), high or max(-step, low)
    if not all(admits(symbol, end) for symbol in symbols for end in (low, high)):
        raise ValueError(
            f"{what} goes beyond what its symbol assumes, and SymPy may have simplified the claim "
            "by that. Narrow the range, or make the symbol without the assumption."
        )
    return low, high


class Box:
    """A range for each of some names. A point is a row, with a column for each name.

    Parameters
    ----------
    ranges : dict
        The user's (low, high) by name.
    usual : dict
        The scenario's values. The centre of the box is as near to them as it can be.
    symbols : list of Symbol
        Their assumptions restrict the ranges of the same names.
    """

    def __init__(
        self, ranges: Mapping[str, Any], usual: Mapping[str, float], symbols: Iterable[sp.Symbol]
    ) -> None:
        self.names = sorted(ranges)
        named = {name: [s for s in symbols if s.name == name] for name in self.names}
        ends = [_ends(name, ranges[name], named[name]) for name in self.names]
        self.low, self.high = np.array(ends, float).reshape(-1, 2).T
        self.whole = np.array([any(s.is_integer for s in named[n]) for n in self.names], bool)
        #: Where zero lies outside a range, whose scale is then logarithmic throughout.
        self.one_signed = np.sign(self.low) * np.sign(self.high) > 0
        sizes = np.abs([self.low, self.high])
        smallest = np.where(sizes.min(0) > 0, sizes.min(0), np.minimum(sizes.max(0), 1))
        self._floor = np.maximum(NEAREST * np.minimum(smallest, 1), 1e-300)
        self._floor = np.where(self.one_signed, sizes.min(0) / 100, self._floor)
        middle = np.where(self.one_signed, self._logarithmic(0.5), self.low / 2 + self.high / 2)
        self.centre = self.clip([usual.get(n, x) for n, x in zip(self.names, middle, strict=True)])

    def clip(self, points: Any) -> np.ndarray:
        """Return the nearest points of the box."""
        return np.clip(np.where(self.whole, np.round(points), points), self.low, self.high) + 0.0

    def rounded(self, point: np.ndarray) -> np.ndarray:
        """Return a point to 2, 3, 4, 6, 9 and 12 digits."""
        return self.clip([[float(f"{x:.{n}g}") for x in point] for n in (2, 3, 4, 6, 9, 12)])

    def _logarithmic(self, share: Any) -> np.ndarray:
        """Map 0 to 1 on to each range. The scale is linear only below the floor."""
        low, high = (
            np.sign(end) * (np.log(abs(end) + self._floor) - np.log(self._floor))
            for end in (self.low, self.high)
        )
        level = low + share * (high - low)
        return np.sign(level) * (np.exp(abs(level) + np.log(self._floor)) - self._floor)

    def faces(self) -> np.ndarray:
        """Return the centre, that with one coordinate at an end or at zero, and two corners."""
        alone = np.eye(len(self.names), dtype=bool)
        moved = [np.where(alone, end, self.centre) for end in (self.low, self.high, 0)]
        return self.clip(np.vstack([self.centre, *moved, self.low, self.high]))

    def scatter(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        """Draw points near the centre, evenly on both scales, and at corners: `count` of each."""
        shape = count, len(self.names)
        widths = rng.choice([0.3, 1, 3], (count, 1))
        # A Latin hypercube leaves no gap in any one range, in which a spike could hide by chance.
        even = latin_hypercube(rng, *shape)
        kinds = (
            self.centre * np.exp(widths * rng.normal(size=shape)),
            self._logarithmic(even),
            self.low + even * (self.high - self.low),
            np.choose(rng.integers(3, size=shape), [self.low, self.high, self.centre]),
        )
        return [self.clip(points) for points in kinds]

    def push(self, rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
        """Move one or two coordinates of each point: to or near a face, anywhere, or home."""
        moved, rows = points.copy(), np.arange(len(points))
        anywhere = self._logarithmic(rng.random(points.shape))
        for chosen in (rows, rows[::2]):
            column = rng.integers(len(self.names), size=len(chosen))
            ends = np.array([self.low, self.high])[:, column]
            face, opposite = np.where(rng.random(len(chosen)) < 0.5, ends, ends[::-1])
            close = face + (opposite - face) * NEAREST ** rng.random(len(chosen))
            places = [face, close, anywhere[chosen, column], self.centre[column]]
            moved[chosen, column] = np.choose(rng.integers(4, size=len(chosen)), places)
        return self.clip(moved)

    def vary(self, rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
        """Push half of the points. Scale some coordinates of the rest, each alone or all alike."""
        count = len(points), 1
        noise = rng.normal(size=points.shape)
        noise = np.where(rng.random(count) < 0.5, noise, noise[:, :1])
        noise *= 10 ** rng.uniform(-3, 1, count) * (rng.random(points.shape) < 0.5)
        scaled = self.clip(points * np.exp(noise))
        return np.where(rng.random(count) < 0.5, self.push(rng, points), scaled)
