import numba
import numpy as np
import pytest
from scipy import stats
from sympy import Symbol

from epilib import Model, Scenario, simulate
from epilib.engine.loops import streams
from epilib.engine.loops.layout import LANES

TABLE = streams.ziggurat()
# The first outputs of xoshiro256++ from the state (0, 0, 0, 1), as listed in the test data of
# the independent implementation github.com/DSCF-1224/xoshiro-fortran.
KNOWN = [
    *(0x0000000000800000, 0x0000000000800011, 0x0002200000800011, 0x0002200044000020),
    *(0x00022000448008A1, 0x01102100802208A0, 0x0114002284200880, 0x0402896644A64095),
    *(0x8A14A0A244ACC891, 0x8C88BA4680B20495),
]


@numba.njit
def convert(words, table):
    return np.array([streams.normal(word, table) for word in words])


@numba.njit
def fill(state, table, out, missed, lanes):
    streams.fill(state, table, out, missed, lanes, len(out))


def draw(state, lanes, rows):
    out = np.zeros((rows, LANES))
    fill(state, TABLE, out, np.zeros((rows, 5), np.uint64), lanes)
    return out[:, :lanes]


def normals(seed, paths, steps):
    """The numbers that `simulate` uses, read back from dX = dB."""
    walk = Scenario(Model(["X"], noise=[{Symbol("X"): 1}]), {}, {"X": 1e4})
    return np.diff(simulate(walk, steps, 1, paths, seed, scheme="euler")["X"])


@pytest.mark.parametrize("lanes", [1, 4, 5])
def test_known_answers_of_xoshiro(lanes):
    state = np.zeros((5, LANES), np.uint64)
    state[3] = 1
    expected = convert(np.array(KNOWN, np.uint64), TABLE)
    assert (draw(state, lanes, 10) == expected[:, None]).all()


def test_known_answers_of_splitmix():
    with np.errstate(over="ignore"):
        found = [streams.splitmix(np.uint64(k) * streams.GOLDEN) for k in (1, 2, 3)]
    assert found == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_the_rectangles_have_equal_areas_under_the_density():
    used = TABLE[0] > 0
    x, y = TABLE[0, used], TABLE[1, used]
    assert y == pytest.approx(np.exp(-x * x / 2), rel=1e-14)
    assert x * np.diff(y, prepend=0) == pytest.approx((np.pi / 2) ** 0.5 / streams.LAYERS, rel=1e-9)


def test_the_slivers_fill_what_the_rectangles_leave():
    # One word in 700 comes this way, too few for the tests of the whole to notice a fault.
    used = np.count_nonzero(TABLE[0])
    words = np.random.default_rng(1).integers(0, 2**64, 400_000, np.uint64) | np.uint64(2047)
    grid = np.linspace(0, 9, 20_001)
    covered = np.minimum(grid[:, None] / TABLE[0, :used], 1).sum(axis=1) / streams.LAYERS
    cdf = (stats.halfnorm.cdf(grid) - covered) / (1 - used / streams.LAYERS)
    values = convert(words, TABLE)
    assert stats.kstest(np.abs(values), lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3
    assert stats.binomtest(int((values > 0).sum()), len(values)).pvalue > 1e-3
    edge = TABLE[0, 0]
    assert (
        stats.kstest(np.abs(values[np.abs(values) > edge]), stats.truncnorm(edge, 99).cdf).pvalue
        > 1e-3
    )


def test_moments_tails_and_distribution():
    z = normals(1, 2000, 5000).ravel()
    power = np.ones_like(z)
    for mean, variance in [(0, 1), (1, 2), (0, 15), (3, 96), (0, 945), (15, 10170)]:
        power *= z
        assert power.mean() == pytest.approx(mean, abs=4 * (variance / len(z)) ** 0.5)
    for level in (2, 3, 4, 4.5):
        for beyond in (z > level, z < -level):
            assert stats.binomtest(int(beyond.sum()), len(z), stats.norm.sf(level)).pvalue > 1e-4
    assert stats.kstest(z[:2_000_000], "norm").pvalue > 1e-3


def test_no_correlation_in_time_between_paths_or_between_seeds():
    z, following = normals(7, 1000, 1000), normals(8, 1000, 1000)
    pairs = [(z[:, :-k], z[:, k:]) for k in (1, 2, 120)] + [(z[:-k], z[k:]) for k in (1, 4, 32)]
    pairs += [(z, following), (z[1:], following[:-1]), (z[:-1], following[1:])]
    for a, b in pairs:
        assert abs(np.mean(a * b)) < 4 / a.size**0.5
        assert abs(np.mean((a * a - 1) * (b * b - 1))) < 8 / a.size**0.5
    firsts = [normals(seed, 1, 1)[0, 0] for seed in range(300)]
    assert stats.kstest(firsts, "norm").pvalue > 1e-3
