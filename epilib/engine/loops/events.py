"""Jumps and changes of regime.

Each kind of event has a clock that starts at an exponential random number and runs down at the
event's rate. The kernel runs the clocks, so a step in which nothing happens draws nothing.
"""

import math
from typing import Any

from epilib.engine.loops import layout
from epilib.engine.loops.layout import CLOCK, RATE, STATE, WINDING, Batch, Block, helper
from epilib.engine.loops.streams import GOLDEN, splitmix, uniform


@helper
def _wind(streams: Any, lane: int) -> float:
    streams[WINDING, lane] += GOLDEN
    return -math.log(uniform(streams[WINDING, lane]))


@helper
def _note(fault: Any, step: int, event: int, state: int) -> None:
    if fault.event_step == 0:
        fault.event_step, fault.event, fault.event_state = step, event, state


@helper
def _catch_up(jump: Any, block: Block, lane: int, step: int, fault: Any) -> bool:
    """Carry out, in their order, the events of one path's last step."""
    planes, clocks, rates = block.planes, block.planes[CLOCK], block.planes[RATE]
    if block.streams[WINDING, lane] == 0:
        block.streams[WINDING, lane] = splitmix(~block.streams[layout.BRIDGE, lane])
        for event in range(block.clocks):
            clocks[event, lane] += _wind(block.streams, lane)
    # The limit keeps a rate that explodes from hanging the run.
    for _ in range(1_000_000):
        due, since = -1, 0.0
        for event in range(block.clocks):
            rate = rates[event, lane]
            if not 0 <= rate < math.inf:
                _note(fault, step, event, -1)
                rates[event, lane], clocks[event, lane] = 0.0, _wind(block.streams, lane)
            elif -clocks[event, lane] > since * rate and rate > 0:
                due, since = event, -clocks[event, lane] / rate
        if due < 0:
            return True
        # The clocks go back to the moment of the event, and on again at their new rates.
        for event in range(block.clocks):
            clocks[event, lane] += since * rates[event, lane]
        jump(planes, block.parameters, lane, due)
        clocks[due, lane] = _wind(block.streams, lane)
        for event in range(block.clocks):
            clocks[event, lane] -= since * rates[event, lane]
        for i in range(len(block.bounded)):
            old, new = planes[layout.BEFORE, i, lane], planes[STATE, i, lane]
            if block.bounded[i] and new < 0 <= old:
                planes[STATE, i, lane] = 0.0
                if new < -1e-12 * old:
                    _note(fault, step, due, i)
    _note(fault, step, due, -1)
    return False


@helper
def happen(jump: Any, block: Block, batch: Batch) -> bool:
    """Let a block's due events happen. Return False if they never end."""
    planes, at = block.planes, block.place[0]
    for event in range(block.clocks):
        for lane in range(at.lanes):
            if not (planes[CLOCK, event, lane] >= 0 and planes[RATE, event, lane] >= 0):
                fault = batch.faults[at.start + lane]
                if not _catch_up(jump, block, lane, batch.offset + at.step, fault):
                    return False
    return True
