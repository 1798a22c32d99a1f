import numpy as np
import pytest

from epilib.engine.generate.cache import compiled_loop
from epilib.inference.resampling import SIGNATURE, resample


@pytest.mark.parametrize("shift", [0, -5000])
@pytest.mark.parametrize(
    "weights", [[0, 0, 1, 0], [1, 1, 1], [0, 0.2, 1e-300, 1, 0.01, 0.01, 0.6, 0], [1e-300, 1, 1e-9]]
)
def test_each_particle_has_its_share_of_children(weights, shift):
    weights = np.array(weights, float)
    n, counts = len(weights), []
    expected = n * weights / weights.sum()
    source, target = np.arange(2.0 * n).reshape(2, n), np.zeros((2, n))
    parents, means = np.zeros(n, np.uint32), np.zeros(1)
    for uniform in [0, *(np.arange(1000) + 0.5) / 1000, 1 - 2**-53]:
        with np.errstate(divide="ignore"):
            logs = np.log(weights) + shift
        gain, ess = compiled_loop(resample, SIGNATURE)(
            logs - logs.max(), uniform, source, target, parents, means
        )
        counts.append(np.bincount(parents, minlength=n))
        assert (target == source[:, parents]).all() and means[0] == pytest.approx(parents.mean())
    assert (np.abs(counts - expected) <= 1).all() and not np.any(np.array(counts)[:, weights == 0])
    assert np.allclose(np.mean(counts[1:-1], axis=0), expected, atol=2e-3)
    assert gain + logs.max() - shift == pytest.approx(np.log(weights.mean()), abs=1e-11)
    assert ess == pytest.approx(n**2 / (expected**2).sum())
