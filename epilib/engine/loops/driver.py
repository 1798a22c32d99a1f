"""The compiled loop around a kernel: it draws the noise, follows the time, and saves.

It returns at the first step after which some path needs attention. The scheme's own loop, which is
compiled only then, sees to that path and calls the driver again to go on.
"""

import sys
from collections.abc import Callable

from numba import types

from epilib.engine.loops import layout
from epilib.engine.loops.layout import BRIDGE, DONE, STATE, STOP, SUM, Batch, Block, Step
from epilib.engine.loops.streams import fill, path_word

#: Smaller sizes become zero, because arithmetic on subnormal numbers is slow on many processors.
TINY = sys.float_info.min
SIGNATURE = types.boolean(
    types.FunctionType(layout.STEP_KERNEL), *map(layout.numba_type, (Block, Step, Batch))
)


@layout.helper
def advance(kernel: Callable[..., int], block: Block, step: Step, batch: Batch) -> bool:
    """Go on from `block.place`. Return True at the end of the batch, and False for attention."""
    planes, noise, parameters, at = block.planes, block.noise, block.parameters, block.place[0]
    values, saves, watch, m = batch.values, batch.saves, batch.watch, block.noises
    paths, states, times = values.shape
    h, scale, caution, milstein, moment = step
    while at.start < paths and not watch[STOP]:
        start, saved, lanes = at.start, at.saved, min(paths - at.start, planes.shape[2])
        mine = values[start:]
        if saved == 0:
            # Begin a block. Its clocks stand at zero, so that they are soon wound.
            for row in range(BRIDGE + 1):
                for lane in range(lanes):
                    block.streams[row, lane] = path_word(batch.key, batch.first + start + lane, row)
            for i in range(states):
                for lane in range(lanes):
                    planes[STATE, i, lane] = mine[lane, i, 0]
            for i in range(block.clocks):
                for lane in range(lanes):
                    planes[layout.CLOCK, i, lane], block.streams[layout.WINDING, lane] = 0.0, 0
            at.lanes, at.saved = lanes, 1
        elif saved == times:
            # End it, with the time averages by the trapezoid rule.
            if len(batch.averages):
                for i in range(states):
                    for lane in range(lanes):
                        ends = (planes[STATE, i, lane] - mine[lane, i, 0]) / 2
                        batch.averages[start + lane, i] = (planes[SUM, i, lane] + ends) / at.step
                        planes[SUM, i, lane] = 0.0
            at.start, at.step, at.saved = start + lanes, 0, 0
        elif at.step == saves[saved]:
            # Save, and start the tallies afresh.
            for i in range(states):
                for lane in range(lanes):
                    x = planes[STATE, i, lane]
                    mine[lane, i, saved] = 0.0 if abs(x) < TINY else x
            for i in range(*block.tallies):
                for lane in range(lanes):
                    planes[STATE, i, lane] = 0.0
            at.saved += 1
        else:
            if at.step == 0 or at.step == at.drawn + block.ahead:
                # The noise in hand is used up. This is also a good time to clear tiny sizes.
                at.drawn, count = at.step, min(block.ahead, saves[-1] - at.step)
                watch[DONE] += lanes * count
                if len(batch.given):
                    for lane in range(lanes):
                        for row in range(count * m):
                            noise[row, lane] = batch.given[start + lane, at.step * m + row]
                else:
                    fill(block.streams, block.ziggurat, noise, block.missed, lanes, count * m)
                for i in range(states):
                    for lane in range(lanes):
                        x = planes[STATE, i, lane]
                        planes[STATE, i, lane] = 0.0 if abs(x) < TINY else x
            # Step until the noise runs out or a save is due, but only once if parameters vary.
            first, stop = at.step - at.drawn, min(saves[saved] - at.drawn, block.ahead)
            for k in range(len(block.varying)):
                t, j, stop = (batch.offset + at.step + moment) * h, block.varying[k, 1], first + 1
                while t < block.lines[j].begin:
                    j -= 1
                while t >= block.lines[j].end:
                    j += 1
                line, block.varying[k, 1] = block.lines[j], j
                parameters[block.varying[k, 0]] = line.value + line.slope * (t - line.time)
            last = kernel(
                planes, noise, parameters, lanes, first, stop, h, scale, caution, milstein
            )
            at.step = at.drawn + min(last + 1, stop)
            if last < stop:
                return False
    return True
