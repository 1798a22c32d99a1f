"""A particle filter's kernels and blocks, set against those of `simulate` on the same noise."""

import numpy as np
import pandas as pd
import pytest

from epilib import fluctuate, jump, perturb, switch
from epilib.engine.schemes import SCHEMES, WIDE, new_batch
from epilib.model.expansion import expanded
from epilib.model.scenario import start_of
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
    """Return the batches of some particles and of the same paths, and if the first was calm."""
    system, saves = expanded(case), np.array([0, end - start])
    starts = np.outer(np.linspace(0.5, 1, PATHS), start_of(system))
    moved, plain = (new_batch(1, 2 * PATHS, starts, saves, offset=start) for _ in range(2))
    moved = moved._replace(values=np.asfortranarray(moved.values), averages=np.empty((0, 0)))
    quick = SCHEMES[scheme](system, dt, particles=True)
    # An earlier move, at a later time, must leave no trace.
    quick.run(new_batch(2, 0, starts, saves, offset=end)._replace(averages=moved.averages))
    SCHEMES[scheme](system, dt).run(plain)
    return moved, plain, quick.run(moved)


@pytest.mark.parametrize("scheme", ["euler", "positive", "heun"])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("dt", "start", "end"), [(0.1, 17, 23), (0.001, 1800, 2200)])
def test_particles_move_as_paths_do(name, scheme, dt, start, end):
    moved, plain, calm = both(CASES[name], scheme, dt, start, end)
    # Rounding is all that differs, but a path that has left the domain may magnify it.
    inside = plain.faults["negative_step"] == 0
    assert np.allclose(moved.values[inside, :, 1], plain.values[inside, :, 1], rtol=1e-9, atol=0)
    assert (moved.faults["negative_step"] == plain.faults["negative_step"]).all()
    assert inside.all() == (name != "wild" or scheme != "euler" or dt < 0.1)
    assert inside.all() or not calm


@pytest.mark.parametrize("rate", ["X**2", "-X**2", "sqrt(2 - X)"])
def test_a_particle_that_overflows_or_turns_nan_is_found(rate):
    case = typed(f"0>X {rate}", {"X": -9 if rate[0] == "-" else 1.9}, signed=["X"])
    moved, plain, calm = both(case, "euler", 0.3, 0, 30)
    assert (plain.faults["broken_step"] > 0).all()
    assert (moved.faults["broken_step"] > 0).all() and not calm


def test_halved_steps_and_jumps_see_the_present_value_of_a_series():
    case = sis_with(
        perturb("beta", sigma), jump({I: -I / 2}, beta * S), values={"beta": 3, "sigma": 4}
    )
    risen = case.replace(beta=pd.Series([0.1, 3, 3], [0, 1, 9]))
    for moved, plain in zip(
        *(both(c, "positive", 0.1, 17, 23)[:2] for c in (risen, case)), strict=True
    ):
        assert np.array_equal(moved.values, plain.values)
