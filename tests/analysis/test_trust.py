import numpy as np
import pytest

from epilib import (
    AnalysisError,
    invasion_rate,
)
from epilib.analysis.invasion.simulated import require_no_outlier
from tests.models import typed


@pytest.mark.parametrize(
    ("contact", "pull", "message"),
    [
        ("1 + tanh(X)", "0", "moves 'X' and nothing pulls it back"),
        ("exp(X**2)", "-X", "excursions of X"),
    ],
)
def test_a_rate_without_an_honest_error_is_refused(contact, pull, message):
    flows = f"S>I ({contact})*S*I; I>S I/2; 0>X {pull}"
    with pytest.raises(AnalysisError, match=message):
        invasion_rate(
            typed(flows, dict(S=0.9, I=0.1, X=0), "I", [{"X": 1.1}], signed=["X"]), tolerance=1
        )


def test_the_refusal_starts_where_the_variance_becomes_infinite():
    # X is normal with the variance 1/2, so exp(c X^2) has a variance only for c < 1/2.
    flows = "S>I exp(c*X**2)*S*I; I>S I/2; 0>X -X"
    case = typed(flows, dict(S=0.9, I=0.1, X=0), "I", [{"X": 1}], {"c": 0.2}, signed=["X"])
    assert invasion_rate(case, tolerance=0.01, method="simulation").agrees((1 - 0.2) ** -0.5 - 0.5)
    with pytest.raises(AnalysisError, match="excursions of X"):
        invasion_rate(case.replace(c=0.6), tolerance=1, method="simulation")


def test_one_leg_that_makes_most_of_the_scatter_is_refused():
    case, legs = typed("I>0 I", dict(I=1), "I"), np.tile([1.0, -1.0], (20, 64))
    require_no_outlier(case, legs, 1)
    legs[3, 5] = 50
    with pytest.raises(AnalysisError, match="excursions of I"):
        require_no_outlier(case, legs, 1)
