"""Binomial and Poisson numbers for a block of paths, exact at any size.

A Poisson law is the binomial law of infinitely many trials, so one method serves both. Small means
are inverted, on all lanes at once. Large ones take Hörmann's transformed rejection, BTRS,
whose inequalities the tests check.
"""

import math

import numpy as np

from epilib.engine.loops import quick
from epilib.engine.loops.layout import LANES, helper
from epilib.engine.loops.streams import GOLDEN, splitmix

#: A law is inverted if its chance of no success is at least exp(-INVERTED).
INVERTED = 64.0
# The terms of a law are added so many at a time, up to a count that none of them reaches.
_RUN, _INVERSES = 6, 1 / np.arange(1.0, 241)
#: Where the rows start that `sample` takes and gives, and the length of all its rows.
TRIALS, LAW, COUNT, WORK = 0, LANES, 2 * LANES, 13 * LANES
# Rows by lane. A count k is _SCALE / k - _ODDS times as likely as k - 1. _TERM is the chance of the
# present count, or at first minus the log of that of none. _REST is what remains of the uniform.
_SCALE, _ODDS, _TERM, _REST = range(3 * LANES, 7 * LANES, LANES)
# Rows of the laws gathered for rejection. _GAP is negative to accept, positive to reject, or 0.
_LANE, _MEAN, _CHANCE, _TRIED, _HEIGHT, _GAP = range(7 * LANES, WORK, LANES)


@helper
def _log_poisson(k: float, mean: float) -> float:
    """Return the log of a Poisson probability, in a form that keeps its digits for huge means."""
    if k < 16:
        return k * math.log(mean) - mean - math.lgamma(k + 1)
    stirling = (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / (k * k)) / k
    return k - mean - k * math.log1p((k - mean) / mean) - math.log(2 * math.pi * k) / 2 - stirling


@helper
def _log_ratio(k: float, mode: float, n: float, mean: float) -> float:
    """Return the log of the chance of k successes in n trials, over that of the mode."""
    ratio = _log_poisson(k, mean) - _log_poisson(mode, mean)
    if n < math.inf:
        ratio += _log_poisson(n - k, n - mean) - _log_poisson(n - mode, n - mean)
    return ratio


@helper
def _describe(work: np.ndarray, lanes: int, odds_given: bool) -> None:
    """Fill the rows of the law, for the rarer of a trial's two outcomes."""
    logs = odds_given
    if not odds_given:
        for lane in range(lanes):
            n, events = work[TRIALS + lane], work[LAW + lane]
            odds = quick.expm1(events / n) if n > 0 else 0.0
            work[LAW + lane], work[_TERM + lane], work[_ODDS + lane] = odds, events, odds
            work[_SCALE + lane] = (n + 1) * odds if n < math.inf else events
            logs |= odds > 1
    if not logs:
        return
    for lane in range(lanes):
        n, odds = work[TRIALS + lane], work[LAW + lane]
        kept, odds = (odds <= 1) & (not odds_given), 1 / odds if odds > 1 else odds
        term, scale = work[_TERM + lane], work[_SCALE + lane]
        work[_TERM + lane] = term if kept else n * quick.log1p(odds)
        work[_SCALE + lane], work[_ODDS + lane] = scale if kept else (n + 1) * odds, odds


@helper
def _invert(work: np.ndarray, lanes: int, words: np.ndarray) -> None:
    """Count the terms of the law that a uniform number outlasts. A large law's count is -1."""
    going = False
    for lane in range(lanes):
        small, none = work[_TERM + lane] <= INVERTED, quick.exp(-work[_TERM + lane])
        # The terms' sum can fall short of 1 by rounding, and must still pass this number.
        rest = quick.fused(quick.fraction(splitmix(words[lane])), 1 - 2.0**-43, -none)
        work[_TERM + lane], work[_REST + lane] = none if small else 0.0, rest if small else 0.0
        work[COUNT + lane] = 0.0 if small else -1.0
        going |= small & (rest > 0)
    k = 0
    while going and k < len(_INVERSES):
        going = False
        for lane in range(lanes):
            term, rest, more = work[_TERM + lane], work[_REST + lane], 0.0
            for j in range(_RUN):
                more = j + 1.0 if rest > 0 else more
                inverse = _INVERSES[np.uint64(k + j)]
                term *= quick.fused(work[_SCALE + lane], inverse, -work[_ODDS + lane])
                rest -= term
            # A finished lane's terms would shrink to subnormal numbers, which can be slow.
            work[_TERM + lane], work[_REST + lane] = term if rest > 0 else 0.0, rest
            work[COUNT + lane] += more
            going |= rest > 0
        k += _RUN


@helper
def _propose(work: np.ndarray, count: int, words: np.ndarray) -> None:
    """Try a count for each of the gathered laws, and judge it by the normal curve."""
    # Whole vectors are quicker, and the spare places do no harm.
    for j in range((count + 3) & ~3 if count > 1 else count):
        mean, p = work[_MEAN + j], work[_CHANCE + j]
        variance = mean * (1 - p)
        spread = math.sqrt(variance)
        b = 1.15 + 2.53 * spread
        a = 0.0248 * b + 0.01 * p - 0.0873
        u = quick.fraction(splitmix(words[j] + GOLDEN)) - 0.5
        v, edge = quick.fraction(splitmix(words[j] - GOLDEN)), 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.5)
        height = quick.log(v * (2.83 * b + 5.1) * spread * edge**2 / (b * (a + b * edge**2)))
        d = abs(k - np.floor(mean + p))
        share = d * (1 / variance)
        # This bounds the normal curve's error, so that the law itself is seldom needed.
        error = share * (((d * (1 / 3) + 0.625) * d + 1 / 6) * (1 / variance) + 0.5)
        gap = height + d * share / 2
        sure = (abs(gap) > error) & (d < variance / 2 - 1)
        inner = (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)
        work[_TRIED + j], work[_HEIGHT + j] = k, height
        work[_GAP + j] = -1.0 if inner else gap if sure else 0.0


@helper
def _reject(work: np.ndarray, lanes: int, words: np.ndarray) -> None:
    """Draw the counts that are -1, in rounds. The laws that are still open are kept together."""
    count = 0
    for lane in range(lanes):
        j, odds = count, work[_ODDS + lane]
        words[j], work[_LANE + j] = words[lane], lane
        work[_CHANCE + j] = p = odds / (1 + odds)
        work[_MEAN + j] = work[TRIALS + lane] * p if odds > 0 else work[_SCALE + lane]
        count += work[COUNT + lane] < 0
    while count:
        _propose(work, count, words)
        tried, count = count, 0
        for j in range(tried):
            home, k, gap = np.uint64(work[_LANE + j]), work[_TRIED + j], work[_GAP + j]
            n, mean = work[np.uint64(TRIALS) + home], work[_MEAN + j]
            if gap == 0:
                mode = np.floor(mean + work[_CHANCE + j])
                gap = work[_HEIGHT + j] - _log_ratio(k, mode, n, mean) if 0 <= k <= n else 1.0
            work[np.uint64(COUNT) + home] = k
            if gap > 0:
                words[count] = splitmix(words[j])
                for row in (_LANE, _MEAN, _CHANCE):
                    work[row + count] = work[row + j]
                count += 1


@helper
def sample(work: np.ndarray, lanes: int, words: np.ndarray, odds_given: bool) -> None:
    """Fill the row `COUNT` with the successes among `TRIALS`, which may be infinite.

    The row `LAW` holds each trial's odds of success or, without `odds_given`, the number of events
    r dt that make its chance 1 - exp(-r dt / n). A count depends on its own law and word alone.
    """
    _describe(work, lanes, odds_given)
    large = 0
    for lane in range(lanes):
        large += work[_TERM + lane] > INVERTED
        work[COUNT + lane] = -1.0
    if large < lanes:
        _invert(work, lanes, words)
    if large:
        _reject(work, lanes, words)
    for lane in range(lanes):
        n, count = work[TRIALS + lane], min(work[COUNT + lane], work[TRIALS + lane])
        work[COUNT + lane] = n - count if work[LAW + lane] > 1 else count
