"""What the plain schemes do with a path that leaves the domain: they record it, and go on."""

import math
from typing import Any

import numpy as np

from epilib.engine.loops.events import happen
from epilib.engine.loops.layout import MARGIN, STATE, Batch, Block, Step, helper


@helper
def note_fault(planes: np.ndarray, lane: int, bounded: np.ndarray, step: int, fault: Any) -> None:
    """Record a path's first negative and first non-finite value."""
    for i in range(len(bounded)):
        if not math.isfinite(planes[STATE, i, lane]):
            if fault.broken_step == 0:
                fault.broken_step, fault.broken_state = step, i
        elif bounded[i] and planes[STATE, i, lane] < 0 and fault.negative_step == 0:
            fault.negative_step, fault.negative_state = step, i


def record(
    advance: Any, kernel: Any, block: Block, step: Step, batch: Batch, jump: Any, lowest: float
) -> bool:
    """Finish a batch, raising compartments to `lowest`. Return False at a step that needs halving.

    Like each loop around the driver, it also lets events happen. For a model without
    them, `jump` is None, and numba leaves that part out.
    """
    planes, at = block.planes, block.place[0]
    while True:
        for lane in range(at.lanes):
            if planes[MARGIN, 0, lane] >= 0:
                continue
            if step.caution:
                return False
            fault = batch.faults[at.start + lane]
            note_fault(planes, lane, block.bounded, batch.offset + at.step, fault)
            for i in range(len(block.bounded)):
                if block.bounded[i] and planes[STATE, i, lane] < lowest:
                    planes[STATE, i, lane] = lowest
        if jump is not None and not happen(jump, block, batch):
            return True
        if advance(kernel, block, step, batch):
            return True
