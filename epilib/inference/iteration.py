"""Iterated filtering from one start: the IF2 of Ionides, Nguyen, Atchadé, Stoev and King (2015).

Each particle carries its own parameters, which take a random walk. Resampling favours those that
explain the data, and the walk shrinks from one pass to the next.
"""

from typing import Any, NamedTuple

import numpy as np

from epilib.inference.bounds import Box
from epilib.inference.evaluation import Likelihood, evaluate
from epilib.inference.filtering import Swarm
from epilib.inference.problem import Problem
from epilib.model import Scenario

# The passes over which progress is measured, the share of particles that scout, and the shortest
# walk at which they do.
_RECENT, _SCOUTS, _SCOUTING = 4, 0.02, 0.06


def cooling(iterations: int) -> np.ndarray:
    """Return how far a parameter walks in each pass, in paces of its range.

    Most passes have the long walks that a noisy model needs. The last ones fall quickly to a
    thousandth, because large counts can fix a growth rate that closely.
    """
    return 0.001 ** np.linspace(0, 1, iterations) ** 2


def _reflected(places: np.ndarray) -> np.ndarray:
    return np.abs(1 - np.abs(1 - np.abs(places))).clip(max=1)


class Search(NamedTuple):
    """What the searches of one fit share. `walks` comes from `cooling`."""

    problem: Problem
    scenario: Scenario
    box: Box
    walks: np.ndarray

    def run(self, start: np.ndarray, seed: int, watch: np.ndarray) -> tuple[Any, Any, Likelihood]:
        """Return the mean place and the walking model's log-likelihood, before and after each pass.

        Return too the log-likelihood where the search ends.
        """
        problem, scenario, box, walks = self
        initial = np.array([name in scenario.initial for name in box])
        varied = {name: i for i, name in enumerate(box) if not initial[i]}
        swarm = Swarm(problem, scenario.replace(box.at(start)), seed, watch, (*varied,))
        places, random = np.tile(start[:, None], problem.particles), swarm.random
        paces = np.array([each.pace for each in box.values()])
        means, logs, steps = [start], [np.nan], paces

        def walk(parents: np.ndarray) -> dict[str, np.ndarray]:
            nonlocal places
            places = places.take(parents, axis=1)
            for i in varied.values():
                # Only the walk's variance matters, and uniform numbers are the cheapest.
                places[i] = _reflected(
                    places[i] + random.uniform(-steps[i], steps[i], len(parents))
                )
            return {name: box[name].value(places[i]) for name, i in varied.items()}

        for reach in walks:
            steps = reach * paces * (3 / len(problem.steps)) ** 0.5
            # An initial value acts at time 0 alone, so it takes its whole walk there.
            places += (reach * paces * initial)[:, None] * random.standard_normal(places.shape)
            # Independent walks creep along a ridge, so the particles also spread, both ways, along
            # the line of their recent progress.
            progress = means[-1] - means[max(0, len(means) - 1 - _RECENT)]
            places = _reflected(
                places + np.outer(progress, random.standard_normal(problem.particles))
            )
            if reach > _SCOUTING:
                # On a plateau, such as that of a tiny noise, only a leap finds the way up.
                scouts = random.random(places.shape) < _SCOUTS
                places[scouts] = random.random(scouts.sum())
            swarm.restart(box.at(places))
            logs.append(swarm.filter(walk).conditional.sum())
            means.append(places.mean(axis=1))
        end = evaluate(problem, scenario.replace(box.at(means[-1])), seed, watch)
        return np.array(means), np.array(logs), end
