"""A particle filter's kernels and blocks, set against those of `simulate` on the same noise."""

import numpy as np
import pandas as pd
import pytest

from epilib import fluctuate, jump, perturb, switch
from epilib.engine.grid import Grid
from epilib.engine.job import Job
from epilib.engine.layout import CALM, WIDE
from tests.models import I, S, beta, sigma, sis_with, typed

#: Two wide blocks, and a third with one path, which has a loop of its own.
PATHS = 2 * WIDE + 1
WILD = {"beta": pd.Series([1, 3, 0.5], [0, 2, 9]), "sigma": 4}
CASES = {
    # Its steps are halved, or go negative, while a series moves.
    "wild": sis_with(perturb("beta", sigma), values=WILD),
    "events": sis_with(
        jump({I: -I / 2, S: I / 2}, 2 * S),
        switch({"k": [0, 1]}, [[0, 2], [3, 0]]),
        fluctuate("beta", 0.2, 1),
        {"S": "S/9"},
        contact="beta + k*cos(t)**2",
        time="t",
    ),
}


def both(case, scheme, dt, start, end):
    """Return the batches of a relay's second move, and of the same paths in a plain run."""
    plain, quick = (
        Job(case, Grid.of(9, dt), 1, scheme, 1, "record", particles=p) for p in (False, True)
    )
    starts = np.outer(np.linspace(0.5, 1, PATHS), list(plain.system.initial.values()))
    starts[:, len(case.initial) :] = list(plain.system.initial.values())[len(case.initial) :]
    batch, move = quick.relay(PATHS)
    batch.values[0] = starts.T
    move(0, 3)
    batch.faults[:] = 0
    move(start, end)
    return batch, plain.run_here(starts, np.array([0, end - start]), None, 2 * PATHS, start)


@pytest.mark.parametrize("scheme", ["euler", "positive"])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("dt", "start", "end"), [(0.1, 17, 23), (0.001, 1800, 2200)])
def test_particles_move_as_paths_do(name, scheme, dt, start, end):
    moved, plain = both(CASES[name], scheme, dt, start, end)
    # Rounding is all that differs, but a path that has left the domain may magnify it.
    inside = plain.faults["negative_step"] == 0
    assert np.allclose(moved.values[1].T[inside], plain.values[inside, :, 1], rtol=1e-9, atol=0)
    assert (moved.faults["negative_step"] == plain.faults["negative_step"]).all()
    assert inside.all() == (name != "wild" or scheme != "euler" or dt < 0.1)
    assert inside.all() or not moved.control[CALM]


@pytest.mark.parametrize("rate", ["X**2", "-X**2", "sqrt(2 - X)"])
def test_a_particle_that_overflows_or_turns_nan_is_found(rate):
    case = typed(f"0>X {rate}", {"X": -9 if rate[0] == "-" else 1.9}, signed=["X"])
    moved, plain = both(case, "euler", 0.3, 0, 30)
    assert (plain.faults["broken_step"] > 0).all()
    assert (moved.faults["broken_step"] > 0).all() and not moved.control[CALM]


def test_halved_steps_and_jumps_see_the_present_value_of_a_series():
    case = sis_with(
        perturb("beta", sigma), jump({I: -I / 2}, beta * S), values={"beta": 3, "sigma": 4}
    )
    risen = case.replace(beta=pd.Series([0.1, 3, 3], [0, 1, 9]))
    for moved, plain in zip(
        *(both(c, "positive", 0.1, 17, 23) for c in (risen, case)), strict=True
    ):
        assert np.array_equal(moved.values, plain.values)
