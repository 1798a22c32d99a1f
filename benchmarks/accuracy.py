"""Time equal accuracy: the mean of I at t = 10 in Li's Figure 2, to 0.1% and to 0.01%."""

import os
import sys
from functools import partial

import numpy as np
import peers
from run import SCENARIO, best, machine, one_core

from epilib import Estimate, replay, simulate
from epilib.model.render import markdown_table

T_END, PATHS, FINEST = 10, 20_000, 1280
#: The numbers of steps that are tried. Each divides the finest.
STEPS = 10, 16, 20, 32, 40, 64, 80, 128, 160, 256, 320, 640
NOISE = np.random.default_rng(1).normal(0, (T_END / FINEST) ** 0.5, (4000, FINEST, 5))


def on_noise(scheme: str, steps: int) -> np.ndarray:
    """Return each path's last I. All steps and schemes see the same Brownian paths."""
    joined = NOISE.reshape(len(NOISE), steps, -1, 5).sum(axis=2)
    return replay(SCENARIO, joined, T_END / steps, T_END, scheme=scheme)["I"][:, -1]


def ours(scheme: str, paths: int, steps: int) -> np.ndarray:
    """Return the final states, through the public `simulate` and with its check of the step."""
    run = simulate(SCENARIO, T_END, T_END / steps, paths, 1, T_END, scheme=scheme, threads=1)
    return run.values[:, :, -1]


def main() -> None:
    """Find the steps that each accuracy needs, and time them."""
    os.environ["EPILIB_PROGRESS"] = "0"
    exact = on_noise("heun", FINEST)
    errors = {n: Estimate.of((on_noise("heun", n) - exact) / exact.mean()) for n in STEPS}
    # The positive scheme's error is in proportion to its step.
    per_step = FINEST * abs((on_noise("positive", FINEST) - exact).mean()) / exact.mean()
    rows = []
    with one_core():
        solvers: dict[str, peers.Solver] = {
            "epilib, heun": partial(ours, "heun"),
            "NumPy, the same scheme": peers.numpy_heun(SCENARIO, T_END),
            "diffrax, Heun": peers.diffrax_vmap(SCENARIO, T_END),
        }
        for goal in (1e-3, 1e-4):
            steps = next(n for n in STEPS if abs(errors[n].value) + 2 * errors[n].stderr < goal)
            jobs = {name: partial(solve, PATHS, steps) for name, solve in solvers.items()}
            jobs["epilib, positive"] = partial(ours, "positive", PATHS, int(per_step / goal) + 1)
            for name, job in jobs.items():
                if not Estimate.of(job()[:, 2]).agrees(Estimate.of(exact)):
                    sys.exit(f"{name} solved another problem than epilib did.")
            t = best(dict(jobs))
            for name, job in jobs.items():
                ratio = t[name] / t["epilib, heun"]
                target = "≥ 4" + ", missed" * (ratio < 4) if "NumPy" in name else ""
                cells = job.args[-1], f"{1e3 * t[name]:.1f}", f"{ratio:.1f}", target
                rows.append((f"{goal:.2%}", name, *cells))
    print(f"{machine()}; {PATHS:,} paths", end="\n\n")
    header = "Error", "Solver", "Steps", "ms", "Time against heun", "Target"
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
