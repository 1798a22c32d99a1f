"""Trial runs that measure the error of a step, against a finer one on the same noise.

They have random numbers of their own, so they change no path and do not depend on the seed.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epilib.engine.loops.layout import Batch
from epilib.engine.schemes import Scheme, new_batch
from epilib.model import Scenario
from epilib.model.expansion import tally_rows
from epilib.model.scenario import start_of

#: Changes to a scheme: none; no step is halved; nor is there any noise, and a fall stops at zero.
AS_IT_IS: dict[str, Any] = {}
UNHALVED = {"caution": 0.0}
NOISE_FREE: dict[str, Any] = UNHALVED | {"milstein": False, "noise": 0.0}
# The size of an infection that depletes nobody; and the steps after which it is put back to that.
_RARE, _LEG = 1e-120, 256
# Random numbers drawn at once, and times at which the means are compared.
_DRAWS, _CHECKPOINTS = 2**19, 100


class Bias(NamedTuple):
    """What a step does to some quantities: by how much it moves them, and their proper size."""

    shift: np.ndarray
    stderr: np.ndarray
    size: np.ndarray
    times: Any = None

    def shares(self, sigmas: float) -> np.ndarray:
        """Return the shifts as shares of the sizes, with `sigmas` standard errors added."""
        return (np.abs(self.shift) + sigmas * self.stderr) / self.size

    def error(self, sigmas: float) -> float:
        """Return the largest share, or infinity if one is undefined."""
        largest = float(self.shares(sigmas).max(initial=0))
        return math.inf if math.isnan(largest) else largest


#: There was nothing to measure; or too many paths failed, by the step's fault or by the model's.
NOTHING, FAILED, INHERENT = Bias(*np.empty((3, 0))), *(Bias(*np.full((3, 1), np.nan)) for _ in "ab")


class Watched(NamedTuple):
    """What the user is given, from the time `since` on, besides the means at ordinary times."""

    since: float
    #: Times at which something happens, and the time over which named flows are added up.
    marks: tuple[float, ...] = ()
    interval: float = 0.0
    variances: bool = False


def noise_free_path(
    scenario: Scenario, scheme: type[Scheme], t_end: float, steps: int, start: Any
) -> Batch:
    """Follow one path of an expanded scenario from `start` to `t_end`, without its noise."""
    batch = new_batch(0, 0, np.array([start]), np.array([0, steps]))
    scheme(scenario, t_end / steps, chance=False, **NOISE_FREE).run(batch)
    return batch


@dataclass(frozen=True)
class Trial:
    """Paths with steps of `h`, and their twins with `ratio` times as many, over `reach` steps.

    The scenario is an expanded one. Whole people would drown the error of a step in chance, so
    the binomial scheme moves their expected numbers.
    """

    scenario: Scenario
    scheme: type[Scheme]
    changes: Mapping[str, Any]
    h: float
    reach: int
    most_paths: int = 1
    ratio: int = 2

    @property
    def _noises(self) -> int:
        return 0 if self.changes is NOISE_FREE else self.scenario.model.diffusion.cols

    @property
    def _paths(self) -> int:
        noisy = self.scenario.model.noise and self.changes is not NOISE_FREE
        return self.most_paths if noisy else 1

    @property
    def _leg(self) -> int:
        return max(1, _DRAWS // (self._paths * self.ratio * max(self._noises, 1)))

    def _twins(self) -> Callable[[np.ndarray, int, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """Return a function that takes the twins from some states and step to some later steps.

        It returns their values [twin, path, state, time] and their faults [twin, path].
        """
        random, paths, ratio = np.random.Generator(np.random.SFC64(0)), self._paths, self.ratio
        # Halving far beyond the finer twin would make a trial of a wild step cost hours.
        twins = [
            (k, self.scheme(self.scenario, self.h / k, chance=False, depth=depth, **self.changes))
            for k, depth in ((1, 3 + ratio.bit_length()), (ratio, 4))
        ]

        def move(states: np.ndarray, done: int, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            fine = random.standard_normal((paths, steps[-1] - done, ratio, self._noises))
            fine *= math.sqrt(self.h / ratio)
            noises, batches = (np.einsum("psrn->psn", fine), fine), []
            for (k, twin), start, noise in zip(twins, states, noises, strict=True):
                saves, given = np.append(0, steps - done) * k, noise if self._noises else None
                batches.append(new_batch(0, done * paths, start, saves, given, done * k))
                twin.run(batches[-1])
            values = np.array([batch.values[..., 1:] for batch in batches])
            return values, np.array([batch.faults for batch in batches])

        return move

    def _bias(self, differences: np.ndarray, size: np.ndarray, times: Any = None) -> Bias:
        # The finer step keeps 1 / ratio of the error.
        paths, whole = len(differences), self.ratio / (self.ratio - 1)
        spread = differences.std(axis=0, ddof=1) if paths > 1 else np.zeros_like(size)
        return Bias(whole * differences.mean(axis=0), whole * spread / paths**0.5, size, times)

    def _failed(self, faults: np.ndarray, strict: bool) -> np.ndarray:
        """Return the paths that either twin lost. A scheme that halves gives up all after one."""
        lost = (faults["broken_step"] | faults["drained"] | strict * faults["negative_step"]) > 0
        halves = self.changes.get("caution", self.scheme.caution)
        return lost.any(axis=0) | bool(halves and lost.any())

    def _blame(self, faults: np.ndarray) -> Bias:
        """Tell whose fault a failure is.

        The model fails at a time, which a finer step hardly moves. An unstable step overflows after
        some number of steps, and so at another time in the finer twin.
        """
        coarse, fine = np.where(faults["broken_step"], faults["broken_step"], np.inf).min(axis=1)
        alike = coarse < np.inf and math.isclose(coarse, np.ceil(fine / self.ratio), rel_tol=0.05)
        return INHERENT if alike or faults["drained"].any() else FAILED

    def _values(self, kept: np.ndarray, strict: bool) -> np.ndarray | Bias:
        """Return the twins' values at some steps, with the tallies summed from the start.

        With `strict`, a path that goes negative has failed. A tenth may fail, and are left out.
        """
        move, states = self._twins(), np.tile(start_of(self.scenario), (2, self._paths, 1))
        failed, found, totals = np.zeros(self._paths, bool), [], tally_rows(self.scenario.model)
        for done in range(0, self.reach, self._leg):
            end = min(done + self._leg, self.reach)
            due = kept[(kept > done) & (kept <= end)]
            values, faults = move(states, done, np.union1d(due, end))
            values[:, :, totals] = values[:, :, totals].cumsum(axis=-1)
            states, failed = values[..., -1], failed | self._failed(faults, strict)
            found.append(values[..., : len(due)])
            if (~failed).mean() < 0.9:
                return self._blame(faults)
        return np.concatenate(found, axis=-1)[:, ~failed]

    def means(self, watch: Watched, matters: float, strict: bool = False) -> Bias:
        """Return the bias of each state's mean at some times, and of any variances after those.

        A state counts as no smaller than the share `matters` of its peak.
        """
        model, start = self.scenario.model, start_of(self.scenario)
        spaced = [f(1, self.reach, _CHECKPOINTS) for f in (np.geomspace, np.linspace)]
        marks = np.ceil(np.array(watch.marks) / self.h)
        checked = np.unique(np.append(np.round(spaced), marks).clip(1, self.reach).astype(np.int64))
        earlier, totals = checked - max(1, round(watch.interval / self.h)), tally_rows(model)
        kept = np.union1d(checked, earlier[earlier > 0] if totals else checked)
        if isinstance(values := self._values(kept, strict), Bias):
            return values
        coarse, fine = both = values[..., kept.searchsorted(checked)]
        both[:, :, totals] -= (earlier > 0) * values[:, :, totals][..., kept.searchsorted(earlier)]
        level = np.abs(fine).mean(axis=0)
        peak = np.maximum(level.max(axis=1), np.abs(start))
        # A driver's steps are exact, and a regime's number is no quantity.
        peak[[model.index(d) for d in model.drivers]] = np.inf
        late = checked * self.h >= min(watch.since, self.reach * self.h / 4) * (1 - 1e-9)
        gaps, level = (coarse - fine)[..., late], level[:, late]
        size = np.maximum(level, matters * np.where(peak > 0, peak, 1)[:, None])
        if watch.variances and self._paths > 1:
            squares = (both[..., late] - both[..., late].mean(axis=(1, 3), keepdims=True)) ** 2
            coarse, fine = squares.mean(axis=3, keepdims=True)
            # That of a state which has died out or stands still is no quantity either.
            mean, spread = level.mean(axis=1, keepdims=True), fine.mean(axis=0)
            alive = (mean > matters * peak[:, None]) & (spread > (1e-10 * mean) ** 2)
            gaps = np.concatenate([gaps, coarse - fine], axis=2)
            size = np.hstack([size, np.where(alive, spread, np.inf)])
        return self._bias(gaps, size, checked[late] * self.h)

    def growth(self, start: np.ndarray, slowest: float) -> Bias:
        """Return the bias of the growth rate of a few cases added to a disease-free `start`.

        The rate counts as no smaller than `slowest`.
        """
        model, move = self.scenario.model, self._twins()
        sick, states = [model.index(s) for s in model.infected], np.tile(start, (2, self._paths, 1))
        if not start_of(self.scenario)[sick].any():
            return NOTHING
        states[..., sick] = _RARE / len(sick)
        # The first quarter lets the mix of the cases settle.
        done, skipped, logs = 0, self.reach // 4, np.zeros((2, self._paths))
        while done < self.reach:
            end = min(skipped if done < skipped else self.reach, done + min(_LEG, self._leg))
            values, faults = move(states, done, np.union1d(done + 1, end))
            sizes, states = np.abs(values[:, :, sick]).sum(axis=2) / _RARE, values[..., -1]
            # There is no rate if cases are imported or have no slope at zero, so that one step
            # multiplies them beyond reason; nor if a jump has wiped them out.
            imported = done == 0 and not np.all(sizes[0, :, 0] < 1e40)
            if imported or (model.jumps and not sizes.all()):
                return NOTHING
            if self._failed(faults, False).any() or not sizes.all() or sizes.max() * _RARE > 1e-10:
                return INHERENT if faults["drained"].any() else FAILED
            states[..., sick] /= sizes[..., -1:]
            logs, done = logs + np.log(sizes[..., -1]) * (done >= skipped), end
        coarse, fine = logs / ((self.reach - skipped) * self.h)
        bias = self._bias((coarse - fine)[:, None], np.ones(1))
        # What chance adds to the rate itself must not loosen a relative tolerance.
        rate = abs(np.mean(coarse) - bias.shift) - 2 * fine.std() / self._paths**0.5
        return bias._replace(size=np.maximum(rate, slowest))
