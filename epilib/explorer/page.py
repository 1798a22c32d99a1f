"""The HTML element from which the scripts in this folder build an explorer.

Stored notebooks are compared with fresh runs, so it holds nothing that varies between machines.
"""

import html
import json
from typing import Any

import sympy as sp

from epilib.display.style import colour
from epilib.engine import step_size
from epilib.explorer.javascript import formulas, inputs, system
from epilib.explorer.rate_program import rate_program
from epilib.explorer.readout import DIED_OUT, NOTES, SIZE, claims
from epilib.explorer.request import SIZE_STEP, Request
from epilib.model import Model, Scenario
from epilib.model.counts import counted
from epilib.model.expansion import expand, skeleton
from epilib.model.render import name_unicode
from epilib.model.scenario import all_values, numbers
from epilib.model.transfers import handed_back


def _rare_start(model: Model) -> list[Any]:
    """Return the start with its cases handed back, all but a trace of them."""
    # A sum that a slider has emptied must not be divided by.
    raised = [s if s in model.signed else s + sp.Float(1e-300) for s in model.states]
    start = handed_back(model, raised)
    return [1e-120 * s if s in model.infected else start[i] for i, s in enumerate(model.states)]


def _numbers(scenario: Scenario) -> list[float]:
    return [*numbers(scenario).tolist(), *scenario.initial.values()]


def description(request: Request) -> dict[str, Any]:
    """Return all that the browser needs. Lists of values hold parameters, then initial values."""
    model, paper, grid = request.scenario.model, request.paper, request.grid
    names = list(all_values(request.scenario))
    size = request.size
    people: dict[str, Any] = {}
    simulated = counted(request.scenario, request.scheme, size).model if size else model
    whole, flows = expand(simulated), skeleton(model)
    if size:
        slider = request.sizes and [*request.sizes, SIZE_STEP]
        people = {"people": {"scheme": request.scheme, "size": size, "slider": slider}}
        people["people"] |= {"label": SIZE, "diedOut": DIED_OUT}
    timelines = request.timelines()
    # The page's twin runs could both step over a short feature, so it is told what resolves them.
    longest = min(each.features(0.0, grid.t_end).shortest for each in timelines) / 10
    short = {"longest": float(f"{longest:.1g}")} if longest < grid.stride * grid.dt else {}
    timing = inputs(whole, request.scenario)
    claims = [*paper.thresholds.values(), *(c.holds for c in paper.conditions)]
    return people | {
        "system": system(whole, bool(timing["varying"]), bool(size)) | timing,
        "skeleton": {
            "n": len(flows.states),
            "bounded": list(map(int, flows.bounded)),
            "drift": formulas(flows, flows.drift),
            **inputs(flows, request.scenario),
        },
        "grid": {"end": grid.t_end, "dt": grid.dt, "steps": grid.steps, "stride": grid.stride},
        "accuracy": {
            "told": step_size.TOLD,
            "matters": step_size.MATTERS,
            "slowest": step_size.SLOWEST,
            "infected": list(map(model.index, model.infected)),
            "rare": formulas(model, _rare_start(model)),
            **short,
        },
        "notes": NOTES,
        "paths": request.paths,
        "show": model.index(request.show),
        "log": request.log,
        "compartments": [
            [name_unicode(name), request.meaning(name), colour(name, model.names)]
            for name in model.names
        ],
        "labels": [request.label(name) for name in names],
        "series": {names.index(name): repr(s) for name, s in request.scenario.series.items()},
        "values": _numbers(request.scenario),
        "sliders": [
            [names.index(name), request.meaning(name), *ends, request.step(name)]
            for name, ends in request.ranges.items()
        ],
        "presets": [[str(name), _numbers(s)] for name, s in paper.scenarios.items()],
        "thresholds": list(map(str, paper.thresholds)),
        "conditions": [[c.theorem, c.promises] for c in paper.conditions],
        "claims": formulas(model, claims),
        "invasion": {"label": request.rate_label}
        | rate_program(request.scenario, paper.rate, timelines),
    }


def element(request: Request, still: str) -> str:
    """Return the element, which shows the picture `still` until a script replaces it."""
    data = json.dumps(description(request), ensure_ascii=False, separators=(",", ":"))
    data = html.escape(data, quote=False).replace("'", "&#39;")
    return (
        f"<div class=\"epilib-explorer tex2jax_ignore mathjax_ignore\" data-explorer='{data}'>"
        f"{still}<p>{claims(request, request.scenario)}</p>"
        "<p>A still picture: the sliders need scripts or a running kernel.</p></div>"
    )
