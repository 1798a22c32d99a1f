import numpy as np

from epilib import replay
from epilib.engine.generate.kernel import Shape, milstein_source
from epilib.engine.loops.layout import LANES, PLANES, STATE
from tests.models import typed


def test_the_assembled_kernel_does_what_python_does_with_its_source():
    rate = "Piecewise((X**1.5, (X > 0.5) & ~(Y > 9)), (Max(X, Y, 0.2)*sign(X), True))/pi"
    case = typed(
        f"X>Y {rate}; Y>0 tanh(Y)", dict(X=0.6, Y=1), "", [{"X": "sqrt(X)/9", "Y": "Abs(X - 1)/9"}]
    )
    increments = np.random.default_rng(1).normal(0, 0.1, (2, 40, 1))
    exec(milstein_source(case.model, Shape(2, LANES, True)), module := {})
    block, noise = np.zeros((len(PLANES), 2, LANES)), np.zeros((40, LANES))
    block[STATE, :, :2], noise[:, :2] = [[0.6], [1]], increments[:, :, 0].T
    assert module["kernel"](block, noise, [], 2, 0, 40, 0.01, 1.0, 0.0, True) == 40
    found = replay(case, increments, 0.01, scheme="milstein").values[:, :, -1]
    np.testing.assert_allclose(found, block[STATE, :, :2].T, rtol=1e-14)
