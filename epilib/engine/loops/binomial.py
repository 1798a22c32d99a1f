"""Moving the people in one step of the binomial scheme, at the rates that the kernel has left.

A compartment of n, with exits of total rate r, loses Binomial(n, 1 - exp(-r dt / n)) people, and
the exits share them in proportion to their rates. A flow from outside brings Poisson(r dt).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epilib.engine.loops import driver, layout, quick
from epilib.engine.loops.events import happen
from epilib.engine.loops.exits import note_fault
from epilib.engine.loops.layout import BEFORE, RATE, SOURCE, STATE, Batch, Block, Step, helper
from epilib.engine.loops.samplers import COUNT, LAW, TRIALS, sample
from epilib.engine.loops.streams import GOLDEN


class Draws(NamedTuple):
    """The memory in which a step's people are drawn."""

    #: The rows that each flow changes, as `counts.moves` gives them, and the highest usable rate.
    moves: np.ndarray
    most: float
    #: What `sample` works on.
    work: np.ndarray
    words: np.ndarray
    #: False to move the expected number of people, as the trials of a step do.
    chance: bool


@helper
def note_flow(fault: Any, flow: int, rate: float, t: float) -> None:
    """Record a path's first unusable rate."""
    if fault.flow == 0:
        fault.flow, fault.flow_rate, fault.flow_time = flow + 1, rate, t


@helper
def _screen(block: Block, h: float, batch: Batch, own: Draws, flow: int) -> None:
    """Set a flow's unusable rates to zero, and record them."""
    at, source, sound = block.place[0], own.moves[flow, SOURCE], True
    rates, people = block.planes[RATE, block.clocks + flow], block.planes[BEFORE, source]
    for lane in range(at.lanes):
        rate, someone = rates[lane], (people[lane] > 0) | (source < 0)
        sound &= (rate == 0) | ((rate > 0) & (rate < own.most) & someone)
    if sound:
        return
    for lane in range(at.lanes):
        rate, empty = rates[lane], source >= 0 and people[lane] <= 0
        if empty or not 0 <= rate < own.most:
            rates[lane] = 0.0
            # A rate of 0/0 out of an empty compartment is no fault: nobody is there to move.
            if not empty or abs(rate) > 0:
                t = (batch.offset + at.step - 1) * h
                note_flow(batch.faults[at.start + lane], flow, rate, t)


@helper
def _add_rates(work: np.ndarray, rates: np.ndarray, lanes: int, factor: float) -> None:
    for flow in range(len(rates)):
        for lane in range(lanes):
            work[LAW + lane] = (work[LAW + lane] if flow else 0.0) + factor * rates[flow, lane]


@helper
def _count(seeds: np.ndarray, own: Draws, lanes: int, turn: int, odds_given: Any) -> None:
    """Fill the row `COUNT` as `sample` does, or with its mean. Each turn has its own numbers."""
    work = own.work
    if own.chance:
        for lane in range(lanes):
            own.words[lane] = seeds[lane] + np.uint64(4 * turn) * GOLDEN
        sample(work, lanes, own.words, odds_given)
        return
    for lane in range(lanes):
        n, law = work[TRIALS + lane], work[LAW + lane]
        leaving = -n * quick.expm1(-law / n) if 0 < n < math.inf else law
        work[COUNT + lane] = n / (1 + 1 / law) if odds_given else leaving


def advance(kernel: Any, block: Block, jump: Any, own: Draws, step: Step, batch: Batch) -> bool:
    """Simulate a batch. The driver returns after each step of the kernel, for the flows' draws."""
    planes, rates, at = block.planes, block.planes[RATE, block.clocks :], block.place[0]
    work, moves, seeds = own.work, own.moves, block.streams[layout.BRIDGE]
    while not driver.advance(kernel, block, step, batch):
        lanes, stop = at.lanes, 0
        for flow in range(len(moves)):
            _screen(block, step.h, batch, own, flow)
        for flow in range(len(moves)):
            source, turn = moves[flow, SOURCE], 2 * (len(moves) * at.step + flow)
            if flow == stop:
                # At a compartment's first exit, all who leave are drawn. They wait in `TRIALS`.
                stop = flow + 1
                while source >= 0 and stop < len(moves) and moves[stop, SOURCE] == source:
                    stop += 1
                _add_rates(work, rates[flow:stop], lanes, step.h)
                people, after = planes[BEFORE, source], planes[STATE, source]
                for lane in range(lanes):
                    work[TRIALS + lane] = people[lane] if source >= 0 else math.inf
                # numba would compile the samplers once for each literal True and False.
                _count(seeds, own, lanes, turn, np.bool_(False))
                for lane in range(lanes):
                    work[TRIALS + lane] = work[COUNT + lane]
                    after[lane] -= work[COUNT + lane] if source >= 0 else 0.0
            if flow + 1 < stop:
                _add_rates(work, rates[flow + 1 : stop], lanes, 1.0)
                for lane in range(lanes):
                    rate = rates[flow, lane]
                    work[LAW + lane] = rate / work[LAW + lane] if rate > 0 else 0.0
                _count(seeds, own, lanes, turn + 1, np.bool_(True))
                for lane in range(lanes):
                    work[TRIALS + lane] -= work[COUNT + lane]
            # The last exit takes all who are left.
            taken = work[COUNT if flow + 1 < stop else TRIALS :]
            for end in (moves[flow, layout.TARGET], moves[flow, layout.TALLY]):
                if end >= 0:
                    for lane in range(lanes):
                        planes[STATE, end, lane] += taken[lane]
        # Only a fluctuation can leave the domain.
        if block.noises:
            for lane in range(lanes):
                if not planes[layout.MARGIN, 0, lane] >= 0:
                    fault = batch.faults[at.start + lane]
                    note_fault(planes, lane, block.bounded, batch.offset + at.step, fault)
        if jump is not None and not happen(jump, block, batch):
            break
    return False
