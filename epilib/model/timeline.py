"""What a scenario's rates do in time: where they break, rise and fall, and how they end.

No grid of times can be trusted to hit a short window. So the formulas say where to look: every
window and pulse lies at a zero of one of their `landmarks`, and bisection finds those zeros.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from epilib.model.declaration import Model, terms_of
from epilib.model.symbols import derivative, numeric_formulas, without_mod, zero_if_undefined

#: A feature is a rise and fall, or the reverse, of at least this share of a rate.
_DEEP = 0.02
#: The most times in a mesh. Where more would be needed, the answer is unknown.
_MOST_TIMES = 2_000_000
#: A change within this share of a span is a break.
SUDDEN = 1e-6
#: The time of a model that names none.
CLOCK = sp.Symbol("elapsed time")


def gap_of(switch: Any) -> sp.Expr:
    """Return what changes sign where a comparison, a step or a kink does."""
    return switch.lhs - switch.rhs if switch.is_Relational else switch.args[0]


@lru_cache(maxsize=256)
def landmarks(rates: Any, moving: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    """Return quantities that change sign at a kink, or in the middle of a window or a pulse."""
    inner = {a for f in rates.atoms(sp.Function) - rates.atoms(sp.Piecewise) for a in f.args}
    inner |= {gap_of(r) for r in rates.atoms(Relational)}
    inner |= {a - b for m in rates.atoms(sp.Min, sp.Max) for a in m.args for b in m.args}
    found = {sp.sin(sp.pi * f.args[0]) for f in without_mod(rates).atoms(sp.floor)}
    found |= {derivative(e, s) for e in inner for s in moving if e.has(s)}
    for expr in inner | {power.base for power in rates.atoms(sp.Pow)}:
        sums = expr.atoms(sp.Add)
        found |= {a for a in sums if any(term.could_extract_minus_sign() for term in a.args)}
    return [e for e in sp.ordered(found) if e.has(*moving)]


def _parts(expr: Any, moving: set[sp.Symbol], others: set[sp.Symbol]) -> set[Any]:
    """Return the largest parts of a formula that move and hold none of the `others`."""
    if not expr.free_symbols & moving:
        return set()
    if not (expr.free_symbols & others or isinstance(expr, sp.Tuple)):
        return {expr}
    pure = [arg for arg in expr.args if not arg.free_symbols & others]
    joined = expr.is_Add or expr.is_Mul or isinstance(expr, sp.And | sp.Or)
    args = [expr.func(*pure), *(a for a in expr.args if a not in pure)] if joined else expr.args
    return set().union(*(_parts(arg, moving, others) for arg in args))


@lru_cache(maxsize=256)
def _formulas(model: Model, series: tuple[str, ...]) -> list[sp.Tuple]:
    """Return the rates that change, the functions in them, their landmarks, and their waves' turns.

    The rates come whole, and also in their parts of time alone, which no state can hide.
    """
    t, moving = model.time or CLOCK, {model.time or CLOCK, *map(sp.Symbol, series)}
    # Without a time or a series, a state that has a constant rate is a clock of the user's making.
    paces = () if model.time or series else zip(model.states, model.drift, strict=True)
    clocks = {s: s + f * t for s, f in paces if f != 0 and not f.has(*model.states)}
    terms = sp.Tuple(*terms_of(model), *model.drift).xreplace(clocks)
    parts = _parts(terms, moving, set(model.states) - set(clocks))
    # The bare time beside a state, as in t < T, says nothing by itself.
    parts -= {e for e in parts if isinstance(e, sp.Expr) and e.has(t) and e.is_polynomial(t)}
    rates = sp.Tuple(*parts, *terms)
    marks = {*landmarks(rates, (*sp.ordered(moving),))}
    marks |= set(map(gap_of, rates.atoms(Relational, sp.Heaviside, sp.sign, sp.Abs)))
    turns = {f.args[0] / (2 * sp.pi) for f in rates.atoms(sp.sin, sp.cos, sp.tan)}
    turns |= {f.args[0] for f in without_mod(rates).atoms(sp.floor)}
    groups = set(rates), rates.atoms(sp.Function, sp.Pow) | parts, marks, turns
    return [sp.Tuple(*sp.ordered(e for e in group if e.has(*moving))) for group in groups]


def _refined(t: np.ndarray, values: Callable[..., np.ndarray], most: Any) -> np.ndarray:
    """Halve each interval over which some value changes by more than `most`, while floats can."""
    found, low, high = [t], t[:-1], t[1:]
    while len(low):
        middle = low + (high - low) / 2
        rough = (np.abs(values(high) - values(low)) > most).any(axis=0)
        rough &= (low < middle) & (middle < high)
        found.append(middle[rough])
        low, high = np.append(low[rough], found[-1]), np.append(found[-1], high[rough])
        if sum(map(len, found)) > _MOST_TIMES:
            raise OverflowError
    return np.unique(np.concatenate(found))


def _bumps(t: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Return the time, width and height of each peak and trough of a rate whose size is 1.

    The width is the least reach to both sides past which the height grows slower than its root.
    """
    change = np.diff(np.round(g, 9))
    moves = np.flatnonzero(change)
    turning = np.diff(change[moves] > 0)
    centres = np.r_[t[0], (t[moves[:-1] + 1] + t[moves[1:]])[turning] / 2, t[-1]]
    here, (widths, heights, best) = np.interp(centres, t, g), np.zeros((3, len(centres)))
    least, searching = 1e-9 * np.trapezoid(np.abs(g), t), np.ones(len(centres), bool)
    # The ends cut some slope short, which is no feature unless it is a large one.
    deep = np.r_[0.25, np.full(len(centres) - 2, _DEEP), 0.25]
    for reach in (t[-1] - t[0]) * 2 ** np.arange(-40, 0, 0.5):
        sides = here - np.interp([centres - reach, centres + reach], t, g, np.nan, np.nan)
        height = np.fmin(*sides).clip(min=0) + np.fmax(*sides).clip(max=0)
        counts = (abs(height) > deep * (abs(here) + abs(height))) & (abs(height) * reach > least)
        score = np.where(counts, abs(height) / reach**0.5, 0)
        searching &= score >= best
        better = searching & counts
        widths[better], heights[better], best[better] = reach, height[better], score[better]
    return np.column_stack([centres, widths, heights])[widths > 0]


class Features:
    """What the rates do between two times, from their values on a mesh that resolves them.

    Attributes
    ----------
    breaks, centres, marks : ndarray
        The times at which a rate jumps, those of its peaks and troughs, and both together.
    shortest, place : float
        The width of the shortest feature, to within a factor of 2, and its time.
    crowded : bool
        Whether there are too many features to find them, so that nothing is known.
    """

    def __init__(self, t: np.ndarray, rates: np.ndarray, crowded: bool = False) -> None:
        rates = rates[np.ptp(rates, axis=1) > 0]
        # Most rates are multiples of a few.
        shapes = rates / np.take_along_axis(rates, np.abs(rates).argmax(axis=1)[:, None], 1)
        unlike = {np.round(g, 9).tobytes(): g for g in shapes}.values()
        self._t, self._bumps = t, [(g, _bumps(t, g)) for g in unlike]
        centres, widths, _ = np.vstack([[t[0], math.inf, 0], *(b for _, b in self._bumps)]).T
        self.shortest, self.place = float(widths.min()), float(centres[widths.argmin()])
        large = np.abs(np.diff(shapes)) > 1e-3
        self.breaks = t[1:][large.any(axis=0) & (np.diff(t) < SUDDEN * (t[-1] - t[0]))]
        self.start, self.centres, self.crowded = t[0], np.unique(centres[1:]), crowded
        self.marks = np.union1d(self.breaks, self.centres)

    def distortion(self, h: float, moment: float) -> tuple[float, float]:
        """Return the largest share by which steps of `h` change a feature's area, and its time.

        Each step reads the rates when the share `moment` of it has passed.
        """
        t, found = self._t, [(0.0, self.place)]
        for g, bumps in self._bumps:
            area = np.r_[0, np.cumsum(np.diff(t) * (g[1:] + g[:-1]) / 2)]
            # A feature that spans hundreds of steps is safe, and the narrowest stand for the rest.
            bumps = bumps[bumps[:, 1] < 200 * h]
            for centre, width, height in bumps[bumps[:, 1].argsort(kind="stable")[:100]]:
                first, last = np.clip([centre - 2 * width, centre + 2 * width], t[0], t[-1]) / h
                k = np.arange(math.floor(first), math.ceil(last - 1e-9) + 1)
                ends, read = k[[0, -1]] * h, np.interp((k + moment) * h, t, g)
                i = (t.searchsorted(ends, "right") - 1).clip(0)
                exact = np.diff(area[i] + (ends - t[i]) * (g[i] + np.interp(ends, t, g)) / 2).item()
                # Steps that lag behind a slope by half their length have missed nothing.
                error = min(abs(h * read[:-1].sum() - exact), abs(h * np.trapezoid(read) - exact))
                own = abs(exact - (np.interp(centre, t, g) - height) * np.ptp(ends))
                size = max(own, np.ptp(read) * width / 2, abs(height) * width / 2)
                found.append((float(error / size), centre))
        return max(found)


class Fate(NamedTuple):
    """From `since` on, the rates repeat with a `period`, or are constant if that is 0."""

    since: float
    period: float
    #: Whether they are otherwise at the start.
    changed: bool


class Timeline:
    """The course in time of a scenario's rates. Ask `timeline` for it."""

    def __init__(self, scenario: Any) -> None:
        model, self._series = scenario.model, scenario.series
        self._rates, self._functions, self._marks, self._turns = _formulas(model, (*self._series,))
        self._time = (model.time or CLOCK).name
        self._declared = model.period and scenario.evaluate(model.period)
        # Ordinary values stand in for parameters that switch, and for states that start empty.
        names = sorted(map(str, self._rates.free_symbols))
        self._given = dict(zip(names, np.linspace(0.4, 0.9, len(names)), strict=True))
        self._given |= {n: x for n, x in scenario.initial.items() if x or not model.time}
        self._given |= scenario.parameters
        self.features = lru_cache(maxsize=8)(self._features)

    def _at(self, exprs: sp.Tuple, t: np.ndarray) -> np.ndarray:
        needed, function = numeric_formulas(exprs)
        at = self._given | {name: s(t) for name, s in self._series.items()} | {self._time: t}
        rows = function(*(np.broadcast_to(at[name], t.shape) for name in needed))
        return np.array(rows, float).reshape(len(rows), *t.shape)

    def _knots(self, t: np.ndarray) -> np.ndarray:
        knots = np.concatenate([t, *(series.times for series in self._series.values())])
        return np.unique(knots.clip(t[0], t[-1]))

    def _mesh(self, start: float, end: float) -> np.ndarray:
        """Return times that resolve each wave, hit each window and pulse, and follow its flanks."""
        t = self._knots(np.linspace(start, end, 65))
        t = _refined(t, partial(self._at, self._turns), 1 / 8)
        t = _refined(t, lambda t: 1.0 * (self._at(self._marks, t) > 0), 0)
        sizes = zero_if_undefined(np.abs(self._at(self._functions, t))).max(axis=1, keepdims=True)

        def tamed(t: np.ndarray) -> np.ndarray:
            # An exponential may overflow between two times.
            return np.arctan(self._at(self._functions, t) / sizes)

        return _refined(t, tamed, np.ptp(zero_if_undefined(tamed(t)), axis=1)[:, None] / 12 + 1e-4)

    @np.errstate(all="ignore")
    def _features(self, start: float, end: float) -> Features:
        """Return the features between two times. Of very many periods, the first stand for all."""
        if not self._rates:
            return Features(np.array([start, end]), np.empty((0, 2)))
        if self._turns and self.fate and self.fate.period:
            end = min(end, max(start, self.fate.since) + 200 * self.fate.period)
        try:
            # What holds only at the very first or last moment is no feature.
            t = self._mesh(start + 1e-12 * (end - start), end - 1e-9 * (end - start))
        except OverflowError:
            return Features(np.array([start, end]), np.empty((0, 2)), crowded=True)
        return Features(t, zero_if_undefined(self._at(self._rates, t)))

    def _period(self) -> float:
        """Return the shortest time in which all steady waves make whole turns, or 0 without any."""
        turns = self._at(self._turns, np.array([1e6, 2e6, 3e6]))
        paces = [abs(b - a) / 1e6 for a, b, c in turns if a != b and math.isclose(b - a, c - b)]
        ratios = [Fraction(pace / min(paces)).limit_denominator(400) for pace in paces]
        return math.lcm(*(r.denominator for r in ratios)) / min(paces) if paces else 0.0

    @cached_property
    @np.errstate(all="ignore")
    def fate(self) -> Fate | None:
        """How the rates end, or None if the formulas do not show them to settle or repeat."""
        rates, marks = self._rates, self._marks
        period = (wave := self._period()) and (self._declared or wave)
        # Further out, floats could not tell the phase of a wave.
        slow = self._knots(np.r_[0, np.geomspace(1e-6, 1e8 * period or 1e15, 400)])
        once = np.diff(self._at(marks, slow) > 0).sum(axis=1) < 20
        try:
            slow = _refined(slow, lambda t: 1.0 * (self._at(marks, t)[once] > 0), 0)
            # A formula such as exp(t) / (1 + exp(t)) has settled long before it overflows.
            defined = np.isfinite(self._at(rates, slow))
            slow = slow[defined[defined.any(axis=1)].all(axis=0)]
            far, phases = slow.max(initial=0), np.zeros(1)
            if period:
                far = period * (far // period - 1)
                phases = self._mesh(far, far + period) - far
                phases = phases[np.diff(phases, append=math.inf) > SUDDEN * period]
        except OverflowError:
            return None
        # Each slow time, and a whole period at some of them, is set against its phase far out.
        some = slow[:: 1 + len(slow) * len(phases) // 10**5]
        t = np.union1d(slow, np.add.outer(some - some % (period or 1), phases))
        like = far + (t % period if period else 0 * t) + SUDDEN * period * np.c_[[-1, 0, 1]]
        now, late = self._at(rates, t), zero_if_undefined(self._at(rates, like))
        slack = 1e-10 * np.abs(zero_if_undefined(now)).max(axis=1, keepdims=True)
        moving = (np.abs(now - late[:, 1]) > 2 * np.ptp(late, axis=1) + slack).any(axis=0)
        since = t[1:][moving[:-1]].max(initial=0)
        if not 2 * since < far:
            return None
        flat = (np.ptp(late, axis=(1, 2)) <= 1e-10 * np.abs(late).max(axis=(1, 2))).all()
        return Fate(float(since), 0.0 if flat else float(period), bool(moving[t <= period].any()))


@lru_cache(maxsize=64)
def timeline(scenario: Any) -> Timeline:
    """Return the `Timeline` of a user's scenario, which is worked out once."""
    return Timeline(scenario)
