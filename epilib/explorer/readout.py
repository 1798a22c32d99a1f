"""The text beside the plot under a kernel, as HTML. explorer.js words it alike in the browser."""

import math
from html import escape

import numpy as np

from epilib.analysis import AnalysisError, invasion_rate
from epilib.engine import DomainError
from epilib.engine.progress import progress
from epilib.explorer.request import Request
from epilib.model import Scenario
from epilib.model.messages import collected
from epilib.model.scenario import TimeSeries, all_values

#: What may have to be said about the paths. The step goes in the place of the braces.
NOTES = {
    "held": "The model's noise does not vanish at zero, so the scheme holds it back there.",
    "refined": "The step was refined to {} for these values.",
    "coarse": "Even a step of {} may be too coarse for these values. Check them with simulate.",
}
#: What is said of whole people, and the words of the slider for their number.
DIED_OUT, SIZE = "No case is left at the end on {} of the paths.", ("size", "people in one unit")


def digits(value: float | TimeSeries) -> str:
    """Return a number to five digits, with a proper minus sign."""
    if isinstance(value, TimeSeries):
        return repr(value)
    text = f"{value + 0.0:.5g}"
    return text.replace("nan", "undefined").replace("inf", "∞").replace("-", "−")


def claims(request: Request, scenario: Scenario) -> str:
    """Return the paper's thresholds, and the theorems whose hypotheses hold."""
    paper = request.paper
    with np.errstate(all="ignore"):
        numbers = {label: scenario.evaluate(expr) for label, expr in paper.thresholds.items()}
        met = [c for c in paper.conditions if scenario.evaluate(c.holds)]
    lines = [f"{escape(str(label))} = <b>{digits(v)}</b>" for label, v in numbers.items()]
    lines += [f"{escape(c.theorem)} applies, and claims <b>{c.promises}</b>." for c in met]
    if paper.conditions and not met:
        lines += ["No theorem of the paper applies."]
    return "<br>".join(lines)


def fixed(request: Request, scenario: Scenario) -> str:
    """Return the values that have no slider, which a preset may still change."""
    rest = {n: v for n, v in all_values(scenario).items() if n not in request.ranges}
    listed = ", ".join(f"{request.label(name)}\xa0=\xa0{digits(v)}" for name, v in rest.items())
    if request.size not in (None, 1) and not request.sizes:
        listed += f"{', ' * bool(rest)}size\xa0=\xa0{digits(request.size)}"
    return f"<small>Other values: {escape(listed)}.</small>" if listed else ""


def closed_rate(request: Request, scenario: Scenario) -> str | None:
    """Return the invasion rate from the paper's closed form, if it has one that is finite here."""
    if request.paper.rate is None:
        return None
    with np.errstate(all="ignore"):
        rate = scenario.evaluate(request.paper.rate)
    return f"{request.rate_label} = <b>{digits(rate)}</b> (exact)" if math.isfinite(rate) else None


def general_rate(request: Request, scenario: Scenario) -> str:
    """Return the invasion rate of any model, or why there is none. It may take seconds."""
    try:
        with progress(0, "", quiet=True), collected() as caveats:
            rate = invasion_rate(scenario, tolerance=2e-3)
    except (AnalysisError, DomainError) as error:
        return f"{request.rate_label}: no value. {escape(str(error).split('. ')[0])}."
    more = escape("".join(f" {text.split('. ')[0]}." for text in caveats))
    if rate.method == "simulation":
        return f"{request.rate_label} = <b>{repr(rate).replace('-', '−')}</b> (simulated){more}"
    return f"{request.rate_label} = <b>{digits(rate.value)}</b> (exact){more}"
