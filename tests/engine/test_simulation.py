from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from epilib import Flow, Model, Scenario, noise_free, proportional, replay, simulate, summarize
from epilib.engine import progress


@pytest.fixture(
    params=[
        "euler",
        "milstein",
        "positive",
        "positive, halving",
        "positive, boundary",
        "heun, halving",
        "heun, boundary",
    ]
)
def run(request, sis, feller):
    scheme, _, case = request.param.partition(", ")
    scenario = {
        "": sis.replace(sigma=0.005),
        "halving": sis.replace(sigma=0.08),
        "boundary": feller,
    }
    settings = {"t_end": 3, "dt": 0.01, "paths": 100, "seed": 5, "scheme": scheme}
    # The step that needs halving is too coarse on purpose.
    settings["check_step"] = case != "halving"
    return lambda **changes: simulate(scenario[case], **{**settings, **changes})


def test_the_same_bits_on_any_thread_count(run):
    one = run(threads=1)
    for threads in (2, 7):
        assert np.array_equal(run(threads=threads).values, one.values)
    assert not np.array_equal(run(seed=6).values, one.values)


def test_more_paths_leave_the_first_ones_alone(run):
    for paths in (1, 10, 33):
        assert np.array_equal(run(paths=paths).values, run().values[:paths])


def test_saving_and_horizon_do_not_change_a_path(run):
    full, sparse = run(), run(save_every=0.07)
    name = full.scenario.model.names[0]
    assert np.array_equal(sparse.values, full.values[..., [*range(0, 300, 7), 300]])
    assert np.array_equal(sparse.time_average(name), full.time_average(name))
    assert full.time_average(name) == pytest.approx(np.trapezoid(full[name], full.t) / 3)
    assert np.array_equal(run(t_end=1).values, full.values[..., :101])


def test_all_schemes_see_one_brownian_motion(sis):
    runs = [
        simulate(sis.replace(sigma=0.005), 1, 0.001, 5, 1, scheme=s)
        for s in ("positive", "milstein", "euler")
    ]
    assert np.array_equal(runs[0].values, runs[1].values)
    assert runs[2].values == pytest.approx(runs[1].values, rel=0.01)


def test_a_drawn_seed_repeats_the_run(sis):
    first = simulate(sis, 1, 0.01)
    assert first.seed != simulate(sis, 1, 0.01).seed
    assert np.array_equal(simulate(sis, 1, 0.01, seed=first.seed).values, first.values)


def test_decimal_times_simply_work(sis):
    sis = sis.replace(beta=0.01, sigma=0, h=0)
    assert simulate(sis, 0.3, 0.1).t == pytest.approx([0, 0.1, 0.2, 0.3], abs=1e-16)
    assert simulate(sis, 0.7, 0.1, save_every=0.3).t[-2:] == pytest.approx([0.6, 0.7])
    run = simulate(sis, np.int64(1), Fraction(1, 100), np.int32(3), np.uint8(1), 5)
    assert run.t.tolist() == [0, 1] and run["I"].shape == (3, 2)


@pytest.mark.parametrize("function", [simulate, summarize])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t_end": 1.05}, "t_end=1.05 is not a whole number of steps.*Use t_end=1 or 1.1"),
        ({"t_end": 1.000001}, "not a whole number"),
        ({"t_end": 0.01}, "Use t_end=0.1,"),
        ({"save_every": 0.25}, "save_every=0.25 is not a whole number"),
        ({"save_every": 0}, "save_every must be greater than zero"),
        ({"t_end": -1}, "t_end must be greater than zero"),
        ({"dt": 0}, "dt must be greater than zero"),
        ({"dt": -0.1}, "dt must be greater than zero"),
        ({"dt": np.nan}, "dt must be a finite"),
        ({"dt": 1e-300}, "larger dt"),
        ({"paths": 0}, "paths must be a whole number, 1 or more"),
        ({"paths": 2.5}, "paths must be a whole number"),
        ({"seed": -1}, "seed must be a whole number, 0 or more"),
        ({"threads": 0}, "threads must be"),
        ({"scheme": "milstien"}, "Did you mean 'milstein'"),
        ({"on_exit": "ignore"}, "warn, raise, record"),
    ],
)
def test_a_bad_request_names_its_cause(sis, function, change, message):
    with pytest.raises(ValueError, match=message):
        function(sis, **{"t_end": 1, "dt": 0.1, **change})


def test_other_slips(sis):
    with pytest.raises(TypeError, match="Give a Model its numbers"):
        simulate(sis.model, 1, 0.1)
    with pytest.raises(ValueError, match="'R' is unknown"):
        simulate(sis, 1, 0.1, check_step=False)["R"]
    with pytest.raises(ValueError, match="has 1 noises, but increments has 2"):
        replay(sis, np.zeros((1, 5, 2)), 0.1)
    with pytest.raises(ValueError, match=r"shape \(paths, steps, noises\)"):
        replay(sis, np.zeros(5), 0.1)


def test_too_large_a_request_is_refused_with_its_size(sis):
    with pytest.raises(MemoryError, match=r"16,000\.\d GB.*save_every.*summarize"):
        simulate(sis, 1000, 0.001, 10**6)
    with pytest.raises(MemoryError, match="GB.*save_every"):
        summarize(sis, 1e6, 0.001, 10**6)


def test_fifty_compartments():
    x, (rate, sigma) = sp.symbols("x:50"), sp.symbols("rate sigma")
    flows = [Flow(x[i - 1], x[i], rate * x[i - 1]) for i in range(50)]
    model = Model(x, flows=flows, noise=[proportional(s, sigma) for s in x])
    scenario = Scenario(model, {rate: 1, sigma: 0.2}, {s: i for i, s in enumerate(x)})
    run = simulate(scenario, 1, 0.002, 500, 1, 1)
    final, means = run.values[..., -1], [v[-1] for v in noise_free(scenario, run.t).values()]
    assert (np.abs(final.mean(axis=0) - means) < 4.5 * final.std(axis=0) / 500**0.5).all()


def test_a_run_as_a_table(sis):
    run = simulate(sis, 1, 0.1, 3, 1, check_step=False)
    frame = run.to_frame().set_index(["path", "t", "compartment"])
    assert len(frame) == 66 and frame.loc[(2, 1.0, "I"), "value"] == run["I"][2, -1]
    assert f"{np.median(run['I'][:, -1]):.3g}" in run._repr_markdown_()


def test_progress_shows_only_for_long_work(sis, monkeypatch, capsys):
    def output(setting, delay):
        monkeypatch.setenv("EPILIB_PROGRESS", setting)
        monkeypatch.setattr(progress, "DELAY", delay)
        simulate(sis, 1, 0.01)
        return capsys.readouterr().err

    assert "step" in output("1", 0)
    assert output("1", 1000) == output("0", 0) == ""


@pytest.mark.parametrize(
    "work",
    [
        "simulate(case, 1e9, 0.01, 1, 1, 1e9)",
        "summarize(case, 1e7, 0.01, 10**6, 1, 1e7)",
        "sweep(lambda s: simulate(s, 1e9, 0.01, 64, 1, 1e9), case, {'sigma': [0.01, 0.02]})",
    ],
)
def test_ctrl_c_stops_hours_of_work(python, work):
    process = python(
        "import signal, sys, threading, epilib.engine.progress as bar\n"
        "from epilib import simulate, summarize, sweep\n"
        "from epilib.papers.chen2014 import PAPER\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        # Windows cannot send Ctrl-C to one process, so this one raises it when its input closes.
        "press = lambda: sys.stdin.read() or signal.raise_signal(signal.SIGINT)\n"
        "case = PAPER.scenarios['Example 8']\nsimulate(case, 1, 0.01)\nbar.DELAY = 0.5\n"
        f"threading.Thread(target=press, daemon=True).start()\n{work}",
        EPILIB_PROGRESS=1,
    )
    # The first character of the progress bar shows that the work is under way.
    assert process.stderr.read(1) == "\n"
    assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
