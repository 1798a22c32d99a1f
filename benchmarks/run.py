"""Time epilib beside its peers and print the tables of the chapter "Numerical methods"."""

import os
import platform
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import peers
import sympy

from epilib import Estimate, Flow, Model, Scenario, fluctuate, jump, simulate, switch
from epilib.engine.schemes import Milstein
from epilib.engine.step_size import horizon_of, objection
from epilib.model.render import markdown_table
from epilib.papers.li2018 import PAPER

PATHS, STEPS, ROUNDS = 2048, 10_000, 5
SCENARIO = PAPER.scenarios["Figure 2"]
PRELUDE = (
    "from epilib import simulate, summarize\n"
    "from epilib.papers.li2018 import PAPER\n"
    "case = PAPER.scenarios['Figure 2']\n"
)


def ours(paths: int, steps: int, scenario: Scenario = SCENARIO, **options: Any) -> np.ndarray:
    """Return the final states, through the public `simulate`."""
    settings: dict[str, Any] = {"scheme": "milstein", "threads": 1, **options}
    t_end = steps * peers.DT
    return simulate(scenario, t_end, peers.DT, paths, 1, t_end, **settings).values[:, :, -1]


def with_other_noises() -> dict[str, Scenario]:
    """Return the workload with each kind of noise that is not white added in turn."""
    model, (beta, t) = SCENARIO.model, sympy.symbols("beta t")

    def added(*noise: Any, contact: Any = beta, **options: Any) -> Scenario:
        flows = [Flow(f.source, f.target, f.rate.xreplace({beta: contact})) for f in model.flows]
        new = Model(model.states, model.infected, flows, [*model.noise, *noise], **options)
        return Scenario(new, SCENARIO.parameters, SCENARIO.initial)

    days = np.arange(STEPS * peers.DT + 1)
    return {
        "seasons": added(
            contact=beta * (1 + sympy.cos(2 * sympy.pi * t / 10) / 2), time=t, period=10
        ),
        "a series": SCENARIO.replace(beta=pandas.Series(1.5 + np.cos(days) / 2, days)),
        "Stratonovich's reading": added(calculus="stratonovich"),
        "`fluctuate`": added(fluctuate(beta, 0.2, 1)),
        "`fluctuate` of the log": added(fluctuate(beta, 0.2, 1, log=True)),
        "`switch`": added(switch({beta: [beta, beta / 2]}, [[0, 1], [1, 0]])),
        "`jump`": added(jump({state: state / 10 for state in model.states}, 1)),
    }


@contextmanager
def one_core() -> Iterator[None]:
    """Pin this thread, and the threads that it starts, to one core where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def best(jobs: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """Return each job's best time. The jobs take turns, so a busy spell slows them all alike."""
    times = dict.fromkeys(jobs, np.inf)
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name] = min(times[name], time.perf_counter() - start)
    return times


def require_same_problem(finals: dict[str, np.ndarray]) -> None:
    """Stop unless all solvers agree on the mean and variance of every final compartment."""
    reference = finals["epilib, Milstein"]
    for name, final in finals.items():
        for a, b in zip(final.T, reference.T, strict=True):
            moments = (a, b), ((a - a.mean()) ** 2, (b - b.mean()) ** 2)
            if a.dtype != float or not all(
                Estimate.of(x).agrees(Estimate.of(y)) for x, y in moments
            ):
                sys.exit(f"{name} solved another problem than epilib did.")


def fresh(code: str, **env: str) -> tuple[float, str]:
    """Return the time and the output of a fresh process."""
    start, command = time.perf_counter(), [sys.executable, "-c", PRELUDE + code]
    output = subprocess.check_output(command, env=os.environ | env, text=True)
    return time.perf_counter() - start, output


def start_up() -> tuple[float, float]:
    """Return the median times to a first result with an empty and with a full cache."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            code = "simulate(case, 1, 0.01, 100, 1)"
            times.append([fresh(code, EPILIB_CACHE=folder)[0] for _ in range(2)])
    cold, warm = np.median(times, axis=0)
    return cold, warm


def age_groups() -> float:
    """Return the seconds of CPU to a first result for sixteen age groups, with an empty cache."""
    code = """
import time, numpy, sympy
from epilib import Flow, Model, Scenario, perturb
start = time.process_time()
S, I, R = (numpy.array(sympy.symbols(f"{name}:16")) for name in "SIR")
beta, force = sympy.Symbol("beta"), numpy.random.default_rng(1).uniform(0.1, 1, (16, 16)) @ I
flows = [*map(Flow, S, I, beta * S * force), *map(Flow, I, R, I / 5)]
model = Model([*S, *I, *R], I, flows, [perturb(beta, 0.05)])
initial = dict.fromkeys(S, 1 / 16) | dict.fromkeys(I, 1e-4) | dict.fromkeys(R, 0)
simulate(Scenario(model, {beta: 1}, initial), 10, 0.01, 100, 1)
print(time.process_time() - start)
"""
    with tempfile.TemporaryDirectory() as folder:
        return float(fresh(code, EPILIB_CACHE=folder)[1])


def judged_afresh(steps: int) -> None:
    """Check the step of the workload, whose verdict is otherwise remembered."""
    t_end = steps * peers.DT
    objection.__wrapped__(horizon_of(SCENARIO, Milstein, None, t_end, t_end), steps, t_end)


def summary_cost(paths: int, t_end: int) -> np.ndarray:
    """Return the seconds and the peak memory of `summarize` in a fresh process."""
    # Linux hands a child its parent's ru_maxrss, so the child's own high-water mark is read.
    code = f"""
import pathlib, resource, time
simulate(case, 1, 0.01)
start = time.perf_counter()
summarize(case, {t_end}, 0.01, {paths}, 1, {t_end} / 10)
status = pathlib.Path("/proc/self/status")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else peak
print(time.perf_counter() - start, peak)
"""
    return np.array(fresh(code)[1].split(), float)


def time_to_stop() -> float:
    """Return the seconds from Ctrl-C to the end of a long simulation."""
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
simulate(case, 1, 0.01)
print(flush=True)
try:
    simulate(case, 1e6, 0.01, 10_000, 1, 1e6)
except KeyboardInterrupt:
    print(flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", PRELUDE + code], stdout=subprocess.PIPE) as child:
        assert child.stdout
        child.stdout.readline()
        time.sleep(1)
        start = time.perf_counter()
        child.send_signal(signal.SIGINT)
        child.stdout.readline()
        return time.perf_counter() - start


def machine() -> str:
    """Describe the hardware and the versions."""
    info, name = Path("/proc/cpuinfo"), platform.processor()
    if info.exists() and "model name" in (text := info.read_text()):
        name = text.split("model name")[1].splitlines()[0].strip(": \t")
    versions = ", ".join(f"{p} {version(p)}" for p in ("numba", "numpy", "diffrax", "jax"))
    return f"{name}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def against_targets(rows: list[tuple[str, Any, str, Any]]) -> str:
    """Return a table of measures, each with a sign and a goal. A goal of zero is none."""
    cells = []
    for name, x, sign, goal in rows:
        target = f"{sign} {goal}" + ("" if (x >= goal) == (sign == "≥") else ", missed")
        cells.append((name, f"{x:.2f}", target if goal else "none"))
    return markdown_table(("Measure", "Result", "Target"), cells)


def main() -> None:
    """Run every measurement."""
    os.environ["EPILIB_PROGRESS"] = "0"
    # Without transmission, these cases fall through the subnormal numbers early in the run.
    dying = SCENARIO.replace(beta=0, E=1e-305, I=1e-305, Q=1e-305)
    with one_core():
        loop = peers.numba_loop(SCENARIO)
        solvers: dict[str, peers.Solver] = {
            "epilib, Milstein": ours,
            "epilib, positive": partial(ours, scheme="positive"),
            "plain numba loop": loop,
            "NumPy over paths": peers.numpy_over_paths(SCENARIO),
            "diffrax, Euler": peers.diffrax_vmap(SCENARIO),
        }
        jobs: dict[str, Any] = {name: partial(s, PATHS, STEPS) for name, s in solvers.items()}
        require_same_problem({name: job() for name, job in jobs.items()})
        jobs["check"] = partial(judged_afresh, STEPS)
        noises = with_other_noises()
        jobs |= {name: partial(ours, PATHS, STEPS, case) for name, case in noises.items()}
        jobs["dying"] = partial(ours, PATHS, STEPS, dying, scheme="positive")
        t = best(jobs | {"single": partial(ours, 1, 10**6), "single loop": partial(loop, 1, 10**6)})
    t |= best({f"{n} threads": partial(ours, PATHS, STEPS, threads=n) for n in (1, 2)})
    cold, warm = start_up()
    small, large, long = summary_cost(10**5, 10), summary_cost(10**6, 10), summary_cost(10**5, 100)

    base = t["epilib, Milstein"]
    rows = [
        ("Speed against NumPy over paths", t["NumPy over paths"] / base, "≥", 9),
        ("Speed against the plain numba loop", t["plain numba loop"] / base, "≥", 5),
        ("Speed against diffrax", t["diffrax, Euler"] / base, "≥", 20),
        (
            "Speed on one path of 10⁶ steps, against that loop",
            t["single loop"] / t["single"],
            "≥",
            2.5,
        ),
        ("Speed on two threads against one", t["1 threads"] / t["2 threads"], "≥", 1.8),
        ("Time of `positive` against Milstein", t["epilib, positive"] / base, "≤", 1.4),
        (
            "Time of a dying epidemic against a live one",
            t["dying"] / t["epilib, positive"],
            "≤",
            1.4,
        ),
        # The system's exponential is not vectorised, and a log fluctuation needs one at each step.
        *(
            (f"Time with {n}, against none", t[n] / base, "≤", 0 if "log" in n else 1.5)
            for n in noises
        ),
        ("Seconds to a first result, empty cache", cold, "≤", 6),
        ("Seconds to a first result, warm cache", warm, "≤", 2),
        ("Seconds of CPU to a first result, 16 age groups", age_groups(), "≤", 10),
        ("Checking the step, in percent of the run", 100 * t["check"] / base, "≤", 5),
        ("`summarize`: memory of 10⁶ paths against 10⁵", large[1] / small[1], "≤", 1.2),
        ("`summarize`: time for ten times the paths", large[0] / small[0], "≤", 11),
        ("`summarize`: time for ten times the steps", long[0] / small[0], "≤", 11),
        ("Seconds from Ctrl-C to a stop", time_to_stop(), "≤", 1),
    ]
    speeds = [(name, f"{t[name] / PATHS / STEPS * 1e9:.1f}") for name in solvers]
    print(machine(), "All solvers agree on the final means and variances.", sep="\n", end="\n\n")
    print(markdown_table(("Solver", "ns per path and step"), speeds), end="\n\n")
    print(against_targets(rows))


if __name__ == "__main__":
    main()
