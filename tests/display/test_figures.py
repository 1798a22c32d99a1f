import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp

from epilib import Condition, Flow, Model, invasion_rate, r0, simulate, sweep
from epilib.display import colour, diagram, plot_histogram, plot_paths, threshold_map

beta, sigma = sp.symbols("beta sigma")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_paths_are_drawn_in_their_colour_over_their_band(sis):
    run = simulate(sis, 1, 0.01, 50, 1)
    ax = plot_paths(run, sp.Symbol("I"))
    assert np.array_equal(ax.lines[0].get_ydata(), run["I"][0])
    assert ax.lines[0].get_color() == colour("I") and (ax.get_xlabel(), ax.get_ylabel()) == (
        "time $t$",
        "size of $I$",
    )
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.quantile(run["I"], 0.95, axis=0).max())


def test_a_cropped_histogram_keeps_its_true_height():
    heights = plot_histogram([0.5, 0.5, 9, 9], "I", bins=[0, 1]).patches[0].get_data().values
    assert heights.tolist() == [0.5]


def test_other_compartments_get_distinct_colours():
    names = ("S", "I", "U", "V", "W", "X")
    assert len({colour(name, names) for name in names}) == 6


def test_the_map_puts_the_curve_where_the_rate_vanishes(sis):
    grid = {"beta": [0.07, 0.005, 0.1, 0.04], "sigma": np.linspace(0, 0.04, 9)}
    claims = [Condition("Theorem", "extinction", beta < 0.01)]
    for ax in (
        threshold_map(sweep(invasion_rate, sis, grid)),
        threshold_map(grid, sis, claims, rate=100 * beta - 1 - 5000 * sigma**2),
    ):
        x, y = ax.collections[-1].get_paths()[0].vertices.T
        assert x == pytest.approx(0.01 + 50 * y**2, abs=5e-4)
    with pytest.raises(ValueError, match="looks like R0"):
        threshold_map(sweep(r0, sis, grid))
    with pytest.raises(ValueError, match="two parameters"):
        threshold_map(sweep(invasion_rate, sis, {"beta": [1, 2]}))


def test_the_diagram_shows_every_flow_and_survives_any_name(sis):
    labels = " ".join(text.get_text() for text in diagram(sis.model).texts)
    for rate in (r"\frac{\beta S I}{1 + h I}", r"\gamma I", r"\mu S", r"\mu I"):
        assert rate in labels
    odd = sp.Symbol("a$\\b{")
    ax = diagram(Model([odd], flows=[Flow(odd, None, sp.Piecewise((odd, odd > 1), (0, True)))]))
    ax.figure.canvas.draw()
    assert any("Piecewise" in text.get_text() for text in ax.texts)
