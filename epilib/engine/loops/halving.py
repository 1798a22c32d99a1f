"""What the positive schemes do with a rejected step: they redo it in halves."""

import math
from typing import Any, NamedTuple

import numpy as np

from epilib.engine.loops.events import happen
from epilib.engine.loops.exits import note_fault
from epilib.engine.loops.layout import BEFORE, BRIDGE, MARGIN, STATE, Batch, Block, Step, helper
from epilib.engine.loops.streams import GOLDEN, normal, splitmix

#: The most halvings of one step.
DEPTH = 16


class Halves(NamedTuple):
    """The memory in which one path's step is redone."""

    #: Planes like a block's, whose first lane holds the path.
    trial: np.ndarray
    #: The stack of pieces still to do: their increments, laid out like a block's noise, and how
    #: often each has been halved. One more piece, after the last, is spare.
    pieces: np.ndarray
    halvings: np.ndarray
    #: For each state, whether it is a driver, which keeps still.
    driver: np.ndarray
    #: The most halvings, and the most that the noise may ask for.
    depth: int
    floor: int


@helper
def _try(
    kernel: Any, p: np.ndarray, own: Halves, k: int, h: float, scale: float, caution: float
) -> bool:
    """Step the trial on the noise of piece k. Without caution, Milstein's term is left out too."""
    kernel(own.trial, own.pieces, p, 1, k, k + 1, h, scale, caution, caution > 0)
    for i in range(len(own.driver)):
        if own.driver[i]:
            own.trial[STATE, i, 0] = own.trial[BEFORE, i, 0]
    return own.trial[MARGIN, 0, 0] >= 0


@helper
def _undo(trial: np.ndarray) -> None:
    for i in range(trial.shape[1]):
        trial[STATE, i, 0] = trial[BEFORE, i, 0]


@helper
def _shorten(trial: np.ndarray, bounded: np.ndarray, both_ways: Any) -> int:
    """Shorten the move in `trial` so that it, and if asked its opposite, stops short of negatives.

    All compartments move by the same share, so conserved totals stay conserved. Return the
    compartment that sets the share, or -1.
    """
    share, first = 1.0, -1
    for i in range(len(bounded)):
        old = trial[BEFORE, i, 0]
        fall = abs(old - trial[STATE, i, 0]) if both_ways else old - trial[STATE, i, 0]
        if bounded[i] and fall > old and old / fall <= share:
            share, first = old / fall, i
    if first >= 0:
        for i in range(len(bounded)):
            move = trial[STATE, i, 0] - trial[BEFORE, i, 0]
            value = trial[BEFORE, i, 0] + share * move
            # Rounding must not leave a compartment that meets zero on either side of it.
            meets_zero = bounded[i] and (value < 0 or (i == first and move < 0))
            trial[STATE, i, 0] = 0.0 if meets_zero else value
    return first


@helper
def _finish_at_boundary(
    kernel: Any, block: Block, own: Halves, k: int, now: int, fault: Any
) -> bool:
    """Finish piece k, whose drift is in the trial; return False if the path cannot go on.

    Each noise acts in turn, limited alike in both directions so that its mean stays zero. Cutting
    only the downward moves would add a drift that fades very slowly with the step.
    """
    trial, bounded, m, spare = own.trial, block.bounded, block.noises, len(own.halvings)
    for i in range(len(bounded)):
        if bounded[i] and trial[STATE, i, 0] < 0 and trial[BEFORE, i, 0] == 0:
            fault.negative_step, fault.negative_state, fault.drained = now, i, 1
            return False
        if not math.isfinite(trial[STATE, i, 0]):
            fault.broken_step, fault.broken_state = now, i
            return False
    # numba would compile a function once for each literal True and False.
    _shorten(trial, bounded, np.bool_(False))
    for j in range(m):
        own.pieces[spare * m + j, 0] = own.pieces[k * m + j, 0]
        _try(kernel, block.parameters, own, spare, 0.0, 1.0, 0.0)
        first = _shorten(trial, bounded, np.bool_(True))
        if first >= 0 and trial[STATE, first, 0] == 0 and fault.negative_step == 0:
            _try(kernel, block.parameters, own, spare, 0.0, 1.0, 0.0)
            if trial[STATE, first, 0] != 0:
                fault.negative_step, fault.negative_state = now, first
            _undo(trial)
        own.pieces[spare * m + j, 0] = 0.0
    note_fault(trial, 0, bounded, now, fault)
    return fault.broken_step == 0


def halve(
    advance: Any, kernel: Any, block: Block, step: Step, batch: Batch, jump: Any, own: Halves
) -> bool:
    """Finish a batch, redoing each rejected step along its Brownian bridge, or stop if none helps.

    A piece that is rejected after `own.floor` halvings takes its drift first, then its noise.
    """
    planes, at, m, p = block.planes, block.place[0], block.noises, block.parameters
    trial, pieces, halvings = own.trial, own.pieces, own.halvings
    while True:
        for lane in range(at.lanes):
            if planes[MARGIN, 0, lane] >= 0:
                continue
            for i in range(len(own.driver)):
                trial[BEFORE, i, 0] = planes[BEFORE, i, lane]
            for j in range(m):
                pieces[j, 0] = step.scale * block.noise[(at.step - 1 - at.drawn) * m + j, lane]
            # The bridge has a stream of its own, so all schemes see one Brownian path.
            counter = splitmix(block.streams[BRIDGE, lane] + np.uint64(at.step) * GOLDEN)
            top, accepted, halvings[0] = 0, False, 0
            while top >= 0:
                if not accepted:
                    # Split the piece on top, and start again from the state before it.
                    halvings[top] = halvings[top + 1] = halvings[top] + 1
                    deviation = math.sqrt(step.h / (2 << halvings[top]))
                    for row in range(top * m, top * m + m):
                        counter += GOLDEN
                        half = pieces[row, 0] / 2 + deviation * normal(
                            splitmix(counter), block.ziggurat
                        )
                        pieces[row + m, 0] = half
                        pieces[row, 0] -= half
                    top += 1
                    _undo(trial)
                h = step.h / (1 << halvings[top])
                accepted = _try(kernel, p, own, top, h, 1.0, step.caution)
                if not accepted and halvings[top] >= own.floor:
                    _undo(trial)
                    accepted = _try(kernel, p, own, top, h, 0.0, 0.0) or halvings[top] == own.depth
                    fault, now = batch.faults[at.start + lane], batch.offset + at.step
                    if accepted and not _finish_at_boundary(kernel, block, own, top, now, fault):
                        return True
                top -= accepted
            for i in range(len(own.driver)):
                if not own.driver[i]:
                    planes[STATE, i, lane] = trial[STATE, i, 0]
        if jump is not None and not happen(jump, block, batch):
            return True
        if advance(kernel, block, step, batch):
            return True
