import numpy as np
import pandas as pd
import pytest

from epilib import (
    AnalysisError,
    AnalysisWarning,
    Flow,
    Model,
    Scenario,
    disease_free,
    equilibria,
    invasion_rate,
    r0,
)
from tests.models import I, S, formula, sis_with, typed


def test_rates_that_settle_have_the_long_run_of_their_limit():
    case = sis_with(contact="beta*(1 + exp(t)/(1 + exp(t)))", time="t")
    with pytest.warns(AnalysisWarning, match="after that change"):
        assert r0(case) == pytest.approx(2.4)
    assert equilibria(case)[1]["S"] == pytest.approx(1 / 2.4)


def test_a_campaign_that_ends_leaves_its_mark():
    flows = "S>I 2*S*I; I>R I; S>R Piecewise((S/10, t < 5), (0, True))"
    with pytest.warns(AnalysisWarning, match="until about t = 5"):
        found = r0(typed(flows, dict(S=1, I=0, R=0), "I", time="t"))
    assert found == pytest.approx(2 * np.exp(-0.5))


@pytest.mark.parametrize("function", [r0, invasion_rate, equilibria, disease_free])
@pytest.mark.parametrize(
    "case",
    [
        sis_with(contact="beta*(1 + t)", time="t"),
        sis_with(contact="beta*(1 + sin(pi*t/2))", time="t"),
        sis_with().replace(beta=pd.Series([1.2, 3.6], [0, 2])),
    ],
)
def test_rates_that_neither_settle_nor_repeat_can_be_asked_about_one_moment(function, case):
    with pytest.raises(AnalysisError, match=r"settle.*scenario.at\(t\)"):
        function(case)
    assert r0(case.at(1)) == r0(case, at=1) == pytest.approx(2.4)


def test_cases_imported_in_one_season_are_noticed():
    case = sis_with()
    flows = [*case.model.flows, Flow(S, I, formula("S*Max(0, -cos(pi*t/3))"))]
    imported = Scenario(
        Model([S, I], [I], flows, time="t", period=6), case.parameters, case.initial
    )
    with pytest.raises(AnalysisError, match="I gains cases"):
        invasion_rate(imported)
