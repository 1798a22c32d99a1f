"""Choosing a step, and judging one that the user gave.

Trials measure three errors: of the means without noise, of the means with it, and of the growth
rate of a rare infection. To choose a step, each is measured at ever finer steps until it is small
enough to be in proportion to the step, and the step is then scaled to bring it to 1%. A given step
passes if cheap trials show an error under 5%. If they do not, and it is over three times the step
that would be chosen, its own error is measured, and one above 10% is told.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from epilib.engine import trials
from epilib.engine.generate.program import reaches_zero, rough
from epilib.engine.grid import positive, round_step_within
from epilib.engine.schemes import Positive, Scheme
from epilib.engine.trials import AS_IT_IS, NOISE_FREE, UNHALVED, Bias, Trial, noise_free_path
from epilib.model import Scenario
from epilib.model.counts import counted, warn_of_surprises
from epilib.model.expansion import expanded
from epilib.model.scenario import require_reach, require_scenario, start_of
from epilib.model.transfers import handed_back

#: The most steps that are chosen, and the most that a trial takes.
MOST_STEPS, _MOST_TRIED = 10**8, 2**21
#: The error that a chosen step aims at, which is half of what it promises, and that which is told.
_AIM, TOLD = 0.01, 0.1
#: An error under the first is in proportion to the step. One over the second tells nothing.
_LINEAR, _WILD = 0.06, 0.5
#: For a warning, a mean counts as at least this share of its peak, and a growth rate as this large.
MATTERS, SLOWEST = 0.05, 0.1


class StepWarning(RuntimeWarning):
    """The given `dt` moves a mean, or the growth rate of a rare infection, by over about 10%."""


class StepError(ValueError):
    """No step was given, and an accurate one would be absurdly short."""


class _Effort(NamedTuple):
    """What trials ask for, and what they may spend."""

    matters: float
    slowest: float
    #: For the noisy means: the most paths and steps, and the standard errors added to the error.
    paths: int
    reach: int
    sigmas: float
    #: For the growth rate: the most steps, and the paths times steps.
    growth_reach: int
    growth_work: int


# Paths that part from their twins by chance must not drive a chosen step down for ever, so there
# the doubt is subtracted. A cheap trial must be sure, and adds it.
_CHOOSING = _Effort(0.01, 0.5, 256, 2**15, -2, 2048, 2**17)
_CHEAP = _Effort(MATTERS, SLOWEST, 16, 256, 1, 128, 2**11)


@dataclass(frozen=True)
class Horizon:
    """What a step must serve: an expanded scenario and a scheme, from `since` to `t_end`.

    Twin trials could both step over the same feature, so they start from steps of `detail`.
    """

    scenario: Scenario
    scheme: type[Scheme]
    since: float
    t_end: float
    detail: float

    def least_steps(self, usual: int) -> int:
        """Return the number of steps with which trials start."""
        return min(max(usual, math.ceil(self.t_end / self.detail)), _MOST_TRIED)

    def trial(self, steps: int, changes: Any, reach: int, paths: int = 1, ratio: int = 2) -> Trial:
        """Return a trial of so many steps over the horizon, which takes the first `reach`."""
        h, reach = self.t_end / steps, min(steps, reach)
        return Trial(self.scenario, self.scheme, changes, h, reach, paths, ratio)

    def growth(self, steps: int, trial: Trial, slowest: float) -> Bias:
        """Measure the growth rate in the population that the horizon leaves without its cases."""
        scenario, steps = self.scenario, min(steps, _MOST_TRIED)
        start = np.array(handed_back(scenario.model, list(start_of(scenario))))
        end = noise_free_path(scenario, self.scheme, self.t_end, steps, start).values[0, :, -1]
        # Noise like sqrt(I) would swamp a rare infection.
        trial = replace(trial, changes=NOISE_FREE) if rough(scenario.model) else trial
        # An error that adds up to a thousandth over a very short run is no error.
        slowest *= max(1, 0.1 / self.t_end)
        return trial.growth(end if np.isfinite(end).all() else start, slowest)


def _detail(scenario: Scenario, t_end: float) -> float:
    """Return a time short enough to see the seasons, the series and the memory of the noise."""
    model = scenario.model
    spans = [float(np.diff(series.times).min()) for series in scenario.series.values()]
    spans += [t_end / 2000] * len(model.clock)
    spans += [scenario.evaluate(model.period) / 16] if model.period is not None else []
    spans += [scenario.evaluate(f.memory) / 2 for f in model.fluctuations]
    return min([t_end, *spans])


def horizon_of(
    scenario: Scenario, scheme: type[Scheme], size: Any, t_end: Any, every: Any, burn_in: float = 0
) -> Horizon:
    """Return the span over which a step must be accurate. What nobody sees is left out of it."""
    t_end = positive(t_end, "t_end")
    first = t_end / 10**4 if every is None else positive(every, "save_every")
    require_reach(require_scenario(scenario), t_end)
    system = counted(scenario, scheme.name, size) if scheme.counts else scenario
    if scheme.counts:
        warn_of_surprises(scenario, size)
    since = burn_in or min(first, t_end / 100)
    return Horizon(expanded(system), scheme, since, t_end, _detail(system, t_end))


def _noise_free(horizon: Horizon, steps: int, effort: _Effort) -> tuple[Bias, float]:
    return horizon.trial(steps, NOISE_FREE, steps).means(horizon.since, effort.matters), 0


def _noisy(horizon: Horizon, steps: int, effort: _Effort) -> tuple[Bias, float]:
    """Halving would bring both twins to one effective step, and hide the error that they share.

    So steps are halved only where paths truly reach zero. Elsewhere, going negative is a failure.
    """
    scenario, scheme = horizon.scenario, horizon.scheme
    if not scenario.model.noise:
        return trials.NOTHING, 0
    calm = noise_free_path(scenario, scheme, horizon.t_end, steps, start_of(scenario))
    halved = scheme.counts or reaches_zero(scenario.model) or calm.faults["negative_step"].any()
    paths = int(np.clip(2**19 // steps, 16, effort.paths))
    trial = horizon.trial(steps, AS_IT_IS if halved else UNHALVED, effort.reach, paths)
    trial = trial if scheme.caution or scheme.counts else replace(trial, scheme=Positive)
    return trial.means(horizon.since, effort.matters, strict=not halved), effort.sigmas


def _growth(horizon: Horizon, steps: int, effort: _Effort) -> tuple[Bias, float]:
    paths = effort.growth_work // min(steps, effort.growth_reach)
    trial = horizon.trial(steps, UNHALVED, effort.growth_reach, paths)
    return horizon.growth(steps, trial, effort.slowest), 1


#: Each returns a bias, and the standard errors to add to it.
_MEASURES = _noise_free, _noisy, _growth


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def steps_needed(horizon: Horizon) -> float:
    """Return the number of steps that keeps the errors near 1%, or raise `StepError`."""
    steps, needed = horizon.least_steps(64), max(128, horizon.t_end / horizon.detail)
    for measure in _MEASURES:
        while True:
            bias, sigmas = measure(horizon, steps, _CHOOSING)
            if (error := bias.error(sigmas)) <= _LINEAR or steps == _MOST_TRIED:
                break
            # Aim a little under the linear range, but trust no error for more than a factor of 8.
            steps = min(math.ceil(steps * min(error / (4 * _AIM), 8)), _MOST_TRIED)
        if bias is trials.INHERENT:
            # No step would help, and the run itself reports such a fault best.
            return max(needed, steps / 16)
        needed = max(needed, steps * max(error / _AIM, 1) if error < _WILD else math.inf)
        if needed > MOST_STEPS:
            size = f"about {needed:.0e}" if math.isfinite(needed) else f"more than {steps:.0e}"
            raise StepError(
                f"An accurate run to t = {horizon.t_end:g} would take {size} steps. The model is "
                "stiff, with a rate or a noise far faster than that horizon, or its waves are very "
                "sensitive to their timing. Shorten t_end, put the fast process at its "
                "equilibrium, use noise_free, or give a dt yourself."
            )
    return needed


def _plainly_enough(horizon: Horizon, given: int) -> bool:
    """Whether trials much cheaper than the run show its step to be adequate."""
    steps = min(given, horizon.least_steps(256))
    for measure in _MEASURES:
        while Bias.error(*measure(horizon, steps, _CHEAP)) > min(_WILD, TOLD / 2 * given / steps):
            if steps == given:
                return False
            steps = min(4 * steps, given)
    return True


def _harm(horizon: Horizon, steps: int, needed: float) -> list[str]:
    """Return what a step moves by more than 10%, in the very scheme that was asked for.

    The twin's step is the one needed, as far as some million steps of work allow.
    """
    model, found, ratio = horizon.scenario.model, [], int(np.clip(needed / steps, 2, 1024))
    # A long run is better seen whole, against a twin that is only somewhat finer.
    fewer = min(ratio, max(8, 2**18 // steps))
    paths = int(np.clip(2**21 // (steps * fewer), 16, 1024)) if model.noise else 1
    trial = horizon.trial(steps, AS_IT_IS, 2**22 // (fewer * paths), paths, fewer)
    if TOLD < (bias := trial.means(horizon.since, MATTERS)).error(-2) and bias.times is not None:
        i, k = np.unravel_index(bias.shares(-2).argmax(), bias.shift.shape)
        share = bias.shift[i, k] / bias.size[i, k] * (fewer - 1) / fewer
        # The twin's own error is taken out on a logarithmic scale, which keeps a loss under 100%.
        share = (1 + share) ** (fewer / (fewer - 1)) - 1 if share > -1 else share
        found.append(
            f"the mean of {model.names[i]!r} near t = {bias.times[k]:.3g} by about {share:+.0%}"
        )
    reach = min(steps, max(16, 4096 // ratio))
    trial = horizon.trial(steps, AS_IT_IS, reach, min(2**20 // (reach * ratio), 4096), ratio)
    if TOLD < (bias := horizon.growth(steps, trial, SLOWEST)).error(-1) < math.inf:
        found.append(f"the growth rate of a rare infection by about {bias.shift[0]:+.2g}")
    elif bias is trials.FAILED and ratio >= 100:
        found.append("the growth rate of a rare infection by more than can be measured")
    return found


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def objection(horizon: Horizon, steps: int, unit: float) -> str:
    """Return what is wrong with so many steps, or nothing. A better step must divide `unit`."""
    if steps > _MOST_TRIED:
        # The first part of so long a run stands for the whole.
        share, steps = _MOST_TRIED / steps, _MOST_TRIED
        horizon = replace(horizon, since=horizon.since * share, t_end=horizon.t_end * share)
    if _plainly_enough(horizon, steps):
        return ""
    try:
        needed = steps_needed(horizon)
        mend = f"dt={round_step_within(horizon.t_end / needed, unit):.15g} would do"
        mend += "; leave dt out to have it chosen."
    except StepError as error:
        needed, mend = math.inf, str(error).replace(", or give a dt yourself", "")
    if not (harm := _harm(horizon, steps, needed) if needed > 3 * steps else []):
        return ""
    return (
        f"dt={horizon.t_end / steps:.6g} is too coarse: it moves {', and '.join(harm)}. {mend} "
        "If you mean to use this step, pass check_step=False."
    )
