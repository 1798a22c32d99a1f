"""Choosing a step, and judging one that the user gave.

Trials measure three errors: of the means without noise, of the means with it, and of the growth
rate of a rare infection. To choose a step, each is measured at ever finer steps until it is small
enough to be in proportion to the step, and the step is then scaled to bring it to 1%. A given step
passes if cheap trials show an error under 5%. If they do not, its own error is measured, and one
above 10% is told. Twins could both step over a short window, so the timeline says where to look,
and by how much a step changes each feature of the rates.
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
from epilib.engine.trials import (
    AS_IT_IS,
    NOISE_FREE,
    UNHALVED,
    Bias,
    Trial,
    Watched,
    noise_free_path,
)
from epilib.model import Scenario
from epilib.model.counts import counted, warn_of_surprises
from epilib.model.expansion import expanded, tallied, tallies, tally_rows
from epilib.model.scenario import require_reach, require_scenario, start_of
from epilib.model.timeline import SUDDEN, Features, timeline
from epilib.model.transfers import handed_back

#: The most steps that are chosen, and the most that a trial takes.
MOST_STEPS, _MOST_TRIED = 10**8, 2**21
#: The error that a chosen step aims at, which is half of what it promises, and that which is told.
_AIM, TOLD = 0.01, 0.1
#: An error under the first is in proportion to the step. One over the second tells nothing.
_LINEAR, _WILD = 0.06, 0.5
#: For a warning, a mean counts as at least this share of its peak, and a growth rate as this large.
MATTERS, SLOWEST = 0.05, 0.1
_CROWDED = "The rates rise and fall too often for their features to be found"


class StepWarning(RuntimeWarning):
    """The given `dt` moves a result by over about 10%, or skips a short change in the rates."""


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
    """What a step must serve: an expanded scenario and a scheme, up to `t_end`.

    No chosen step is longer than `detail`. `plain` is the same for the compartments' means alone,
    if there is more to serve than those.
    """

    scenario: Scenario
    scheme: type[Scheme]
    t_end: float
    watched: Watched
    detail: float
    features: Features | None
    plain: "Horizon | None" = None

    def least_steps(self, usual: int) -> int:
        """Return the number of steps with which trials start."""
        return min(max(usual, math.ceil(self.t_end / self.detail)), _MOST_TRIED)

    def trial(self, steps: int, changes: Any, reach: int, paths: int = 1, ratio: int = 2) -> Trial:
        """Return a trial of so many steps over the horizon, which takes the first `reach`."""
        h, reach = self.t_end / steps, min(steps, reach)
        # The finer twin must see each feature. One that 8 steps would miss has been told of.
        finest = self.features.shortest / 4 if self.features else h
        if self.features and len(self.features.breaks):
            # Twins that are much alike often misplace a break alike.
            finest = min(finest / 16, self.t_end / 1000)
        ratio = max(ratio, math.ceil(min(h / finest, 8)))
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


def horizon_of(
    scenario: Scenario, scheme: type[Scheme], size: Any, t_end: Any, every: Any, **watch: Any
) -> Horizon:
    """Return what a step must serve. What nobody sees is left out of it.

    `watch` may ask for the `flows`, and for the `variances` after a `burn_in`.
    """
    t_end, model = positive(t_end, "t_end"), require_scenario(scenario).model
    first = t_end / 10**4 if every is None else positive(every, "save_every")
    require_reach(scenario, t_end)
    system = counted(scenario, scheme.name, size) if scheme.counts else scenario
    if scheme.counts:
        warn_of_surprises(scenario, size)
    # Trials start where they can follow each series, season and memory. A formula in the time may
    # also bend without forming a feature, and gets 2,000 steps.
    gaps = np.concatenate([[math.inf], *(np.diff(s.times) for s in system.series.values())])
    spacing = float(gaps[gaps > SUDDEN * t_end].min())
    spans = [t_end, spacing, *[t_end / 2000] * len(model.clock)]
    spans += [scenario.evaluate(model.period) / 16] if model.period is not None else []
    spans += [scenario.evaluate(f.memory) / 2 for f in system.model.fluctuations]
    watched = Watched(watch.get("burn_in") or min(first, t_end / 100))
    plain = Horizon(expanded(system), scheme, t_end, watched, min(spans), None)

    features = timeline(scenario).features(0.0, t_end)
    spans += [features.shortest / 4] * (features.shortest < spacing / 2)
    marks = features.marks[:: 1 + len(features.marks) // 300]
    # The saved time after a break may have caught only the edge of a window.
    marks = np.append(marks, np.ceil(marks / first) * first)
    flows = watch.get("flows") and tallies(model)
    variances = bool(watch.get("variances") and model.noise)
    if not (flows or variances or len(marks) or features.crowded):
        return plain
    watched = Watched(watched.since, (*marks,), t_end / 100 if every is None else first, variances)
    system = expanded(tallied(system) if flows else system)
    return Horizon(system, scheme, t_end, watched, min(spans), features, plain)


def _noise_free(horizon: Horizon, steps: int, effort: _Effort) -> tuple[Bias, float]:
    return horizon.trial(steps, NOISE_FREE, steps).means(horizon.watched, effort.matters), 0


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
    return trial.means(horizon.watched, effort.matters, strict=not halved), effort.sigmas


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


def _enough(horizon: Horizon, given: int, limit: float, effort: _Effort) -> bool:
    """Whether trials, of far fewer steps if they can, show so many to keep within a limit."""
    steps = min(given, horizon.least_steps(256))
    for measure in _MEASURES:
        while Bias.error(*measure(horizon, steps, effort)) > min(_WILD, limit * given / steps):
            if steps >= min(given, _MOST_TRIED):
                return False
            steps = min(4 * steps, given, _MOST_TRIED)
    return True


@lru_cache(maxsize=8)
def distorted(features: Features | None, moment: float, dt: float, limit: float) -> str:
    """Say where steps of `dt` change a feature of the rates by more than a share, if they do."""
    share, t = features.distortion(dt, moment) if features else (0, 0)
    words = f"skips or stretches a short change in the rates near t = {t:.6g}"
    return words if share > limit * 1.001 else ""


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def chosen_step(horizon: Horizon, unit: float) -> float:
    """Return a round step that divides `unit` and serves the horizon, or raise `StepError`.

    That which the compartments need is kept if it holds all the rest within the promised 2%.
    """
    t_end, features, plain = horizon.t_end, horizon.features, horizon.plain
    if not (features and plain):
        return round_step_within(t_end / steps_needed(horizon), unit)
    if features.crowded:
        raise StepError(f"{_CROWDED}, so no step is safe. Shorten t_end, or give a dt yourself.")
    if t_end / horizon.detail > max(_MOST_TRIED, t_end / plain.detail):
        raise StepError(
            f"The rates change within about {features.shortest:.2g} near t = {features.place:.6g}, "
            f"which is too short to resolve in a run to t = {t_end:g}. Shorten t_end, simulate "
            "that stretch apart, or give a dt yourself."
        )
    asked, broken, moment = horizon, len(features.breaks), horizon.scheme.moment
    if broken and moment:
        # Heun's scheme has order 1 at a break, which its twins may hide by chance.
        horizon, plain = (replace(each, scheme=Positive) for each in (horizon, plain))
    dt = round_step_within(t_end / steps_needed(plain), unit)
    if dt > horizon.detail or not _enough(horizon, round(t_end / dt), 2 * _AIM, _CHOOSING):
        dt = round_step_within(min(dt, t_end / steps_needed(horizon)), unit)
    while True:
        # Where a step cuts a break is a matter of luck, so that very step is tried, if cheap.
        trial = asked.trial(steps := round(t_end / dt), NOISE_FREE, steps, ratio=16)
        cut = broken and steps < 2**18 and trial.means(asked.watched, _CHOOSING.matters).error(0)
        if not (2 * _AIM < cut < math.inf or distorted(features, moment, dt, 2 * _AIM)):
            return dt
        dt = round_step_within(dt / 2, unit)


def _harm(horizon: Horizon, steps: int, needed: float) -> list[str]:
    """Return what a step moves by more than 10%, in the very scheme that was asked for.

    The twin's step is the one needed, as far as some million steps of work allow.
    """
    model, found, ratio = horizon.scenario.model, [], int(np.clip(needed / steps, 2, 1024))
    # A long run is better seen whole, against a twin that is only somewhat finer.
    fewer = min(ratio, max(8, 2**18 // steps))
    paths = int(np.clip(2**21 // (steps * fewer), 16, 1024)) if model.noise else 1
    trial = horizon.trial(steps, AS_IT_IS, 2**22 // (fewer * paths), paths, fewer)
    if TOLD < (bias := trial.means(horizon.watched, MATTERS)).error(-2) and bias.times is not None:
        shares, totals = bias.shares(-2), tally_rows(model)
        # A compartment's mean is named before anything else.
        means = shares[:, : len(bias.times)] * ~np.isin(range(len(shares)), totals)[:, None]
        shares = means if means.max() > TOLD else shares
        i, k = np.unravel_index(shares.argmax(), shares.shape)
        share, kept = bias.shift[i, k] / bias.size[i, k], 1 - 1 / trial.ratio
        # The twin's own error is taken out on a logarithmic scale, which keeps a loss under 100%.
        share = (1 + share * kept) ** (1 / kept) - 1 if share * kept > -1 else share * kept
        name = f"the {model.names[i]}" if i in totals else repr(model.names[i])
        what = f"mean of {name} near t = {bias.times[k]:.3g}" if k < len(bias.times) else ""
        found.append(f"the {what or f'variance of {name}'} by about {share:+.0%}")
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
    dt, whole = horizon.t_end / steps, horizon
    if horizon.features and horizon.features.crowded:
        return f"{_CROWDED}, so dt={dt:.6g} may skip some. If it does not, pass check_step=False."
    skips = distorted(horizon.features, horizon.scheme.moment, dt, TOLD)
    if steps > _MOST_TRIED:
        # The first part of so long a run stands for the whole.
        share, steps = _MOST_TRIED / steps, _MOST_TRIED
        watched = horizon.watched._replace(since=horizon.watched.since * share)
        horizon = replace(horizon, t_end=horizon.t_end * share, watched=watched)
    if not skips and _enough(horizon, steps, TOLD / 2, _CHEAP):
        return ""
    try:
        mend = f"dt={chosen_step(whole, unit):.15g} would do; leave dt out to have it chosen."
        needed = steps_needed(horizon)
    except StepError as error:
        needed, mend = math.inf, str(error).replace(", or give a dt yourself", "")
    harm = _harm(horizon, steps, needed) if needed > 2 * steps and not skips else []
    if not (skips or harm):
        return ""
    return (
        f"dt={dt:.6g} is too coarse: it {skips or 'moves ' + ', and '.join(harm)}. {mend} "
        "If you mean to use this step, pass check_step=False."
    )
