"""One search for the greatest likelihood, from one start.

A random process is searched by iterated filtering: the IF2 of Ionides, Nguyen, Atchadé, Stoev and
King (2015). Each particle carries its own parameters, which take a random walk. Resampling favours
those that explain the data, and the walk shrinks from one pass to the next. Any other process has
an exact likelihood, which SciPy's least squares climbs.
"""

from contextlib import suppress
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from epilib.analysis import AnalysisError
from epilib.engine import DomainError
from epilib.inference.bounds import Box
from epilib.inference.deterministic import misfit
from epilib.inference.evaluation import Likelihood, evaluate
from epilib.inference.filtering import Swarm
from epilib.inference.problem import Problem
from epilib.model import Scenario

# The passes over which progress is measured, the share of particles that scout, and the shortest
# walk at which they do.
_RECENT, _SCOUTS, _SCOUTING = 4, 0.02, 0.06
# The residual of a report that could not have arisen; and more than any log-density can be.
_IMPOSSIBLE, _CEILING = 1e7, 750


def _reflected(places: np.ndarray) -> np.ndarray:
    return np.abs(1 - np.abs(1 - np.abs(places))).clip(max=1)


class _Tried(NamedTuple):
    loss: float
    log: float
    place: tuple[float, ...]


class Search(NamedTuple):
    """What the searches of one fit share."""

    problem: Problem
    scenario: Scenario
    box: Box
    iterations: int

    def at(self, place: np.ndarray) -> Scenario:
        """Return the scenario at a place in the box."""
        return self.scenario.replace(self.box.at(place))

    def run(self, start: np.ndarray, seed: int, watch: Any) -> tuple[Any, Any, Any, Likelihood]:
        """Return the place and the log-likelihood before and after each iteration.

        Return too a place a little before the end, which tells whether the search was still moving,
        and the `Likelihood` at the end.
        """
        method = self._iterated_filtering if self.problem.random else self._least_squares
        places, logs, earlier = method(start, seed, watch)
        end = evaluate(self.problem, self.at(places[-1]), seed, watch)
        return places, logs, earlier, end

    def _least_squares(self, start: np.ndarray, _: int, watch: np.ndarray) -> tuple[Any, Any, Any]:
        from scipy.optimize import least_squares

        tried: list[_Tried] = []

        def residuals(shifted: np.ndarray) -> np.ndarray:
            """Return numbers whose half squares add up to a constant less the log-likelihood."""
            logs = r = np.full((len(self.problem.data.reports), len(self.problem.steps)), np.nan)
            with suppress(AnalysisError, DomainError):
                logs, r = misfit(self.problem, self.at(shifted - 1), watch)
            possible = np.abs(r) < _IMPOSSIBLE
            # This one changes only with a law's size or sd.
            rest = 2 * _CEILING * r.size - np.sum(2 * logs[possible] + r[possible] ** 2)
            every = np.append(np.where(possible, r, _IMPOSSIBLE), rest**0.5)
            tried.append(_Tried(every @ every, np.fmax(logs.sum(), -np.inf), (*(shifted - 1),)))
            return every

        # SciPy's first step and its differences are in proportion to the place, hence the shift.
        options = {"diff_step": 1e-7, "ftol": 1e-11, "max_nfev": 4 * self.iterations}
        shares = np.outer([1, -1], 4.0 ** -np.arange(7 if self.problem.dt else 2)).reshape(-1, 1)
        moves = np.kron(shares, np.diag([each.pace for each in self.box.values()]))
        residuals(start + 1)
        for _round in range(30):
            done = least_squares(residuals, np.add(min(tried).place, 1), bounds=(1, 2), **options)
            # A plateau, or a time that steps round, has no slope. So look further along each axis.
            for place in ((top := min(tried)).place + moves).clip(0, 1):
                residuals(place + 1)
            if highest := min(tried).loss > top.loss * (1 - 1e-9) - 0.01:
                break
        # An iteration is one value and its slopes.
        record, best = [*accumulate(tried, min)][:: len(start) + 1], min(tried)
        kept = [*(record + [best] * self.iterations)[: self.iterations], best]
        earlier = best if highest and done.success else record[len(record) // 2]
        return np.array([k.place for k in kept]), [k.log for k in kept], np.array(earlier.place)

    def _iterated_filtering(self, start: np.ndarray, seed: int, watch: Any) -> tuple[Any, Any, Any]:
        problem, scenario, box, iterations = self
        initial = np.array([name in scenario.initial for name in box])
        varied = {name: i for i, name in enumerate(box) if not initial[i]}
        swarm = Swarm(problem, self.at(start), seed, watch, (*varied,))
        places, random = np.tile(start[:, None], problem.particles), swarm.random
        paces = np.array([each.pace for each in box.values()])
        means, logs, steps = [start], [np.nan], paces

        def walk(parents: np.ndarray) -> dict[str, np.ndarray]:
            nonlocal places
            places = places.take(parents, axis=1)
            for i in varied.values():
                # Only the walk's variance matters, and uniform numbers are the cheapest.
                move = random.uniform(-steps[i], steps[i], len(parents))
                places[i] = _reflected(places[i] + move)
            return {name: box[name].value(places[i]) for name, i in varied.items()}

        # Most passes have the long walks, in paces, that strong noise needs. The last ones fall to
        # a thousandth, because large counts with weak noise fix a rate that closely.
        for reach in 0.001 ** np.linspace(0, 1, iterations) ** 2:
            steps = reach * paces * (3 / len(problem.steps)) ** 0.5
            # An initial value acts at time 0 alone, so it takes its whole walk there.
            places += (reach * paces * initial)[:, None] * random.standard_normal(places.shape)
            # Independent walks creep along a ridge, so the particles also spread, both ways, along
            # the line of their recent progress.
            progress = means[-1] - means[max(0, len(means) - 1 - _RECENT)]
            places = _reflected(places + np.outer(progress, random.normal(size=problem.particles)))
            if reach > _SCOUTING:
                # On a plateau, such as that of a tiny noise, only a leap finds the way up.
                scouts = random.random(places.shape) < _SCOUTS
                places[scouts] = random.random(scouts.sum())
            swarm.restart(box.at(places))
            logs.append(swarm.filter(walk).conditional.sum())
            means.append(places.mean(axis=1))
        return np.array(means), np.array(logs), means[-6:][0]
