"""Time the particle filter beside its peers, on one core and with equal particles."""

import os
import sys
import tracemalloc
from functools import partial
from importlib.metadata import version
from typing import Any

import outbreaks
import pandas as pd
import peer_filters
from run import against_targets, best, machine, one_core

from epilib import Estimate, Scenario, likelihood
from epilib.model.render import markdown_table

PARTICLES, SEEDS = 5000, range(4)
STEPS = {"Dacca": 12_000, "Consett": 294}


def ours(case: Scenario, data: pd.DataFrame, **settings: Any) -> peer_filters.Filter:
    """Return one filter, through the public `likelihood`."""
    call = partial(likelihood, case, data, replicates=1, threads=1, **settings)
    return lambda particles, seed: call(particles=particles, seed=seed).value


def peak_memory(run: peer_filters.Filter) -> int:
    """Return the most bytes that a filter of many particles holds at once."""
    tracemalloc.start()
    run(10 * PARTICLES, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    """Run every measurement."""
    os.environ["EPILIB_PROGRESS"] = "0"
    (cholera, deaths), measles = outbreaks.dacca(), outbreaks.consett()
    dacca = partial(ours, cholera, dt=1 / 240, scheme="euler")
    with one_core():
        filters = {
            "Dacca, epilib": dacca(deaths),
            "Dacca, NumPy": peer_filters.numpy_dacca(cholera, deaths),
            "Dacca, tuned NumPy": peer_filters.numpy_dacca(cholera, deaths, tuned=True),
            "Dacca, pypomp": peer_filters.pypomp_dacca(),
            "Consett, epilib": ours(*measles, dt=1 / 7, scheme="binomial"),
            "Consett, NumPy": peer_filters.numpy_consett(*measles),
        }
        logs = {n: Estimate.of([run(PARTICLES, s) for s in SEEDS]) for n, run in filters.items()}
        for name, found in logs.items():
            if not found.agrees(logs[f"{name.split(',')[0]}, epilib"]):
                sys.exit(f"{name} solved another problem than epilib did: {logs}")
        t = best({name: partial(run, PARTICLES, 1) for name, run in filters.items()})
    memory = peak_memory(dacca(deaths)) / peak_memory(dacca(deaths.iloc[:61]))

    rows = [
        ("Dacca: speed against NumPy", t["Dacca, NumPy"] / t["Dacca, epilib"], "≥", 0),
        ("Dacca: speed against tuned NumPy", t["Dacca, tuned NumPy"] / t["Dacca, epilib"], "≥", 0),
        ("Dacca: speed against pypomp", t["Dacca, pypomp"] / t["Dacca, epilib"], "≥", 3),
        ("Consett: speed against NumPy", t["Consett, NumPy"] / t["Consett, epilib"], "≥", 2),
        ("Memory for 600 reports against 60", memory, "≤", 1.2),
    ]
    work = {name: PARTICLES * STEPS[name.split(",")[0]] for name in filters}
    speeds = [(name, logs[name], f"{t[name] / work[name] * 1e9:.1f}") for name in filters]
    print(f"{machine()}, pypomp {version('pypomp')}; {PARTICLES:,} particles", end="\n\n")
    print(
        markdown_table(("Filter", "Log-likelihood", "ns per particle and step"), speeds), end="\n\n"
    )
    print(against_targets(rows))


if __name__ == "__main__":
    main()
