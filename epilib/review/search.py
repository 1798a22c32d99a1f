"""The search for a point at which a claim is false."""

from collections.abc import Iterator, Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from epilib.model import Scenario
from epilib.model.scenario import all_values, require_scenario
from epilib.model.symbols import by_name, name_of, whole
from epilib.review.descent import descend
from epilib.review.ranges import Box, admits
from epilib.review.rounding import DIGITS
from epilib.review.statement import FAILS, UNDEFINED, Statement, goals

#: Random points of each of the eight kinds, at least. A small claim can afford more.
_POINTS = 2000
#: The best of them are varied at random, this many times over and in this many ways.
_GENERATIONS, _BROOD = 12, 100
#: Divided by the size of a claim, it sets how much is spent on descents and in high precision.
_EFFORT = 4000


def counterexample(
    scenario: Scenario, claim: Any, ranges: Mapping[Any, Any], seed: int = 0
) -> dict[str, float] | None:
    """Search for values at which a claim is false.

    The search favours the faces and corners of the ranges on a logarithmic scale, then descends
    from its best points with SciPy's SLSQP. A violation counts only if it exceeds a bound on the
    rounding error in 100-digit arithmetic. Finding none is evidence, and not a proof.

    Parameters
    ----------
    scenario : Scenario
        It gives the value of each symbol that has no range, and a typical value of the others.
    claim : SymPy condition
        Comparisons with ``<``, ``<=``, ``>``, ``>=`` or ``Eq``, joined by ``&``, ``|``, ``~`` and
        ``Implies(hypothesis, conclusion)``. Symbols are matched by name. A float of up to 12
        digits stands for that decimal, and a longer one is taken to be rounded.
    ranges : dict
        ``(low, high)`` by symbol or name, ends included. A symbol need not be the model's. One
        that is assumed to be an integer takes whole values, and a positive one avoids zero.
    seed : int
        The same seed gives the same answer.

    Returns
    -------
    dict or None
        A value by name for each range, or None if no violation was found.

    Raises
    ------
    ValueError
        If no violation was found, but the claim is undefined or complex at some point, or no point
        was found that meets a hypothesis. Also if a hypothesis is an equation: substitute it.

    Examples
    --------
    >>> counterexample(case, beta * S * I <= beta * (S + I) ** 2 / 4, {S: (0, 1e3), I: (0, 1e3)})
    >>> counterexample(case, Implies(I < 1, I**2 <= I / 2), {I: (0, 1e3)})["I"] > 0.5
    True
    """
    usual = all_values(require_scenario(scenario))
    # `generator` gives these names to the values that fluctuating parameters revert to.
    means = (sp.Symbol(f"{f.parameter}_mean") for f in scenario.model.fluctuations)
    usual |= {mean.name: scenario.evaluate(mean) for mean in means}
    rng = np.random.default_rng(whole(seed, "The seed", 0))
    given, symbols = _read(claim, ranges, usual)
    everything = Box(given, usual, symbols)
    centre = dict(zip(everything.names, everything.centre.tolist(), strict=True))
    # One set of ranges can serve many claims, and only those that this one uses are searched.
    used = {symbol.name for symbol in claim.free_symbols}
    box = Box({name: given[name] for name in used & set(given)} or given, usual, symbols)
    fixed = {name: value for name, value in usual.items() if name not in given}
    doubts = []
    with np.errstate(all="ignore"), mpmath.workdps(DIGITS):
        for hypothesis, conclusion in goals(claim):
            search = _Search(Statement([~hypothesis, conclusion], box.names, fixed), box, rng)
            inside: np.ndarray | None = box.centre
            if hypothesis is not sp.true:
                unmet = Statement([~hypothesis], box.names, fixed)
                inside = _Search(unmet, box, rng).run(box.centre)
            if inside is None:
                doubts.append(
                    f"No point was found that meets the hypothesis {_brief(hypothesis)}, so "
                    "nothing was tested. Check it against the ranges and the scenario's values."
                )
            elif (point := search.run(inside)) is not None:
                return centre | dict(zip(box.names, point.tolist(), strict=True))
            elif search.undefined is not None:
                place = dict(zip(box.names, search.undefined.tolist(), strict=True))
                doubts.append(
                    f"The claim is undefined at {place}: a part of it is infinite, complex, or "
                    f"lost even in {DIGITS} digits. Narrow the ranges, or exclude such points "
                    "with Implies(hypothesis, claim)."
                )
    if doubts:
        raise ValueError(doubts[0])
    return None


def _brief(condition: Any) -> str:
    return text if len(text := str(condition)) <= 120 else f"{text[:117]}..."


def _read(claim: Any, ranges: Any, usual: Mapping[str, float]) -> tuple[dict[str, Any], list[Any]]:
    """Check the user's claim and ranges. Return the ranges by name, and all of the symbols."""
    if isinstance(claim, bool | np.bool_):
        raise TypeError(
            f"The claim is Python's {claim}, which leaves nothing to search. Compare SymPy "
            "expressions, and write an equation as Eq(left, right), not with ==."
        )
    if not isinstance(claim, sp.logic.boolalg.Boolean) or isinstance(claim, sp.Expr):
        raise TypeError(f"The claim must be a SymPy condition, as in left <= right, not {claim!r}.")
    if not isinstance(ranges, Mapping) or not ranges:
        raise TypeError(f"Give the ranges as a dict such as {{S: (1e-9, 1e3)}}, not {ranges!r}.")
    symbols = sorted(claim.free_symbols, key=str)
    # A claim that SymPy has decided has lost its symbols, so no name can be called a slip.
    names = [name_of(symbol, "A range's key") for symbol in symbols or ranges]
    given = by_name(ranges, dict.fromkeys([*usual, *names]), "The symbol")
    for symbol in (symbol for symbol in symbols if symbol.name not in given):
        if symbol.name not in usual:
            raise ValueError(f"The claim's {symbol.name!r} is not in the model. Give it a range.")
        if not admits(symbol, usual[symbol.name]):
            raise ValueError(
                f"The scenario has {symbol.name} = {usual[symbol.name]:g}, against what the symbol "
                "assumes. Give it a range, or make the symbol without the assumption."
            )
    return given, symbols + [key for key in ranges if isinstance(key, sp.Symbol)]


class _Search:
    """One search of a box for a point at which a statement fails."""

    def __init__(self, statement: Statement, box: Box, rng: np.random.Generator) -> None:
        self.statement, self.box, self.rng = statement, box, rng
        #: The first point met at which the statement has no value.
        self.undefined: np.ndarray | None = None

    def run(self, start: np.ndarray) -> np.ndarray | None:
        """Return a confirmed violation, in as few digits as keep it clear."""
        for points in self._candidates(start):
            point = self._confirm(points)
            if point is not None:
                options = np.vstack([self.box.rounded(point), point])
                scores = self._scores(options)[0]
                clear = options[(scores <= scores[-1] / 2) | (scores[-1] >= 0)]
                return clear[self.statement.judge(clear) == FAILS][0]
        return None

    def _scores(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the margin in rounding errors, the plain margin, and whether floats are in doubt.

        Both margins give the claim the benefit of the rounding error, so noise attracts no search.
        """
        gap, error = self.statement.gaps(points)
        lost, combine = np.isnan(gap), self.statement.combine
        most = np.where(lost, np.inf, gap + error)
        doubtful = (combine(np.where(lost, -np.inf, gap - error)) <= 0) & (combine(most) >= 0)
        relative = combine(np.where(lost, np.inf, most / error))
        return relative, self.statement.conclusion(most), doubtful

    def _confirm(self, points: np.ndarray) -> np.ndarray | None:
        """Judge in high precision the plainest violations, then a sample of doubtful points."""
        scores, _, doubtful = self._scores(points)
        count = max(16, _EFFORT // self.statement.cost // 2)
        # Of the clear violations the earliest is taken, for it is the nearest to the scenario.
        groups = [np.flatnonzero(scores < min(0, scores.min() / 2))[:4]]
        for lost in (False, True):
            rows = np.flatnonzero(doubtful & (np.isinf(scores) == lost))
            groups += [rows[:8], self.rng.permutation(rows[8:])[:count]]
        for rows in (rows for rows in groups if len(rows)):
            chosen = np.array(list(dict.fromkeys(map(tuple, points[rows]))))
            verdicts = self.statement.judge(chosen)
            if (verdicts == FAILS).any():
                return chosen[verdicts == FAILS][0]
            if self.undefined is None and (verdicts == UNDEFINED).any():
                self.undefined = chosen[verdicts == UNDEFINED][0]
        return None

    def _candidates(self, start: np.ndarray) -> Iterator[np.ndarray]:
        """Yield batches of points, the cheapest first."""
        box, rng = self.box, self.rng
        yield np.vstack([start, box.faces()])
        count = max(_POINTS, 30 * _EFFORT // (self.statement.cost * len(start)))
        kinds = box.scatter(rng, count)
        kinds += [box.push(rng, points) for points in (*kinds[:3], np.tile(start, (count, 1)))]
        yield np.vstack(kinds)

        # Each kind has its own best, since the best overall crowd where the claim is tight.
        plain = np.repeat([True, False], len(kinds))
        starts = np.vstack([points for points, _ in self._best(np.array(kinds))])
        bred = starts
        for _ in range(_GENERATIONS):
            broods = box.vary(rng, np.repeat(bred, _BROOD, axis=0)).reshape(len(bred), _BROOD, -1)
            (one, first), (other, second) = self._best(np.hstack([bred[:, None], broods]))
            bred, margins = np.where(plain[:, None], one, other), np.where(plain, first, second)
        yield bred

        leaders = [np.where(plain == way, margins, np.inf).argmin() for way in (True, False)]
        queue = [(bred[i], plain[i]) for i in leaders] + [(start, True)]
        # Points taken blindly can reach a well whose rim is higher than that crowd.
        for i in range(4):
            queue += [(starts[i], True), (starts[len(kinds) + i], False), (kinds[2][i], True)]
        ends = []
        for point, way in queue[: max(2, _EFFORT // 16 // self.statement.cost)]:
            ends.append(descend(self.statement, box, point, way))
            yield np.vstack([ends[-1], box.rounded(ends[-1])])

        # A curved valley needs one long descent, in which the optimiser learns its shape.
        lowest = ends[self._scores(np.array(ends))[1].argmin()]
        steps = int(np.clip(4 * _EFFORT // (self.statement.cost * len(start)), 8, 50))
        ends.append(descend(self.statement, box, lowest, True, steps))
        yield ends[-1][None]

        # Where floats ran out of digits, a small claim can afford to go on in mpmath.
        scores = self._scores(np.array(ends))[0]
        if scores.min() < 1e3 and self.statement.cost * len(start) <= _EFFORT // 50:
            yield descend(self.statement, box, ends[scores.argmin()], True, precise=True)[None]

    def _best(self, groups: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the best point of each group with its margin: by the plain one, then relative."""
        found = self._scores(groups.reshape(-1, groups.shape[2]))
        relative, plain, doubtful = (part.reshape(groups.shape[:2]) for part in found)
        for margins in np.where(doubtful, np.inf, [plain, relative]):
            yield groups[np.arange(len(groups)), margins.argmin(axis=1)], margins.min(axis=1)
