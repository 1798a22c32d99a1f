"""Every released name can be imported from where it was released."""

from importlib import import_module

import pytest

from epilib._moved import MOVED, moved_from

ANALYSIS = """AnalysisError Condition Equilibrium InvasionRate LongRun Paper Printed StationaryLaw
    disease_free equilibria generator invasion_rate long_run noise_free noise_terms r0
    stationary_density"""
ENGINE = """DomainError DomainWarning Estimate Exit Run Summary Sweep SweepError replay simulate
    summarize sweep"""
MODEL = "Flow Model Scenario perturb proportional"
RELEASED = {
    "epilib": f"{ANALYSIS} {ENGINE} {MODEL} explore",
    "epilib.analysis": ANALYSIS,
    "epilib.engine": ENGINE,
    "epilib.model": MODEL,
    "epilib.display": """GREY INK Explorer Markdown colour compare contradicted diagram differs
        equation legend locate panels parameter_table plot_histogram plot_paths read_verdicts
        reproduced scorecard table threshold_map totals uncheckable use_style""",
}


@pytest.mark.parametrize("place", RELEASED)
def test_a_star_import_still_brings_every_released_name(place):
    exec(f"from {place} import *", found := {})
    assert set(RELEASED[place].split()) <= set(found)


def test_a_file_that_held_a_public_name_still_gives_it():
    exec("from epilib.analysis.arrival import disease_free", found := {})
    exec("from epilib.analysis.invasion import InvasionRate, invasion_rate", found)
    assert found["disease_free"] is import_module("epilib").disease_free


@pytest.mark.parametrize("place", MOVED)
def test_the_old_place_gives_the_very_object_of_the_new(place):
    for name, home in moved_from(place).items():
        found = getattr(import_module(place), name)
        assert found is getattr(import_module(home), name) and callable(found)
    with pytest.raises(AttributeError, match="no attribute 'Papr'"):
        _ = import_module(place).Papr
