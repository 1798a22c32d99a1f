"""The compartment diagram of a model."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import sympy as sp

from epilib.display.style import INK, WIDTH, colour, mathtext
from epilib.model import Model, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches: half a box, the gap between two levels of arrows, and a line of the key.
_BOX, _LEVEL, _LINE = 0.24, 0.32, 0.5


def diagram(model: Model | Scenario) -> Axes:
    """Draw the compartments in a row, with an arrow for each flow and its total rate.

    Long rates are named in a key below. Infected compartments have a heavy border. The diagram
    suits up to about eight compartments.

    Parameters
    ----------
    model : Model or Scenario
        The model to draw.

    Returns
    -------
    Axes
    """
    import matplotlib.pyplot as plt
    from matplotlib.patches import FancyBboxPatch

    model = model.model if isinstance(model, Scenario) else model
    rates: dict[tuple[Any, Any], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for flow in model.flows:
        rates[flow.source, flow.target] += flow.rate
    n = len(model.states)
    pitch = min(2.0, max(WIDTH / (n + 0.25), 1.0))
    place = {state: pitch * i for i, state in enumerate(model.states)}
    figure, ax = plt.subplots(layout="none")
    key: list[str] = []
    taken: list[list[tuple[float, float]]] = []

    def arrow(
        points: list[tuple[float, float]], rate: Any, at: Any, room: float, **align: Any
    ) -> None:
        ax.plot(*zip(*points[:-1], strict=True), color=INK, lw=1)
        style = {"arrowstyle": "-|>", "color": INK, "lw": 1, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", points[-1], points[-2], arrowprops=style)
        align = {"ha": "center", "va": "bottom", **align}
        label = ax.text(at[0], at[1], mathtext(rate, model.states), size=11, **align)
        if label.get_window_extent().width > room * figure.dpi or sp.denom(sp.together(rate)) != 1:
            key.append(f"$f_{{{len(key) + 1}}}$ = {label.get_text()}")
            label.set_text(f"$f_{{{len(key)}}}$")

    def length(ends: tuple[Any, Any]) -> float:
        return abs(place[ends[0]] - place[ends[1]]) if None not in ends else 0

    for source, target in sorted(rates, key=length):
        rate = rates[source, target]
        rate = sp.factor_terms(rate) if rate.is_polynomial() else rate
        a, b = place.get(source, 0.0), place.get(target, 0.0)
        if source is None and b == 0:
            arrow([(-0.7, 0), (-_BOX, 0)], rate, (-_BOX - 0.06, 0.05), 0.7, ha="right")
        elif source is None:
            ends = [(b - 0.5, -0.5), (b - _BOX, -_BOX)]
            arrow(ends, rate, (b - 0.53, -0.42), pitch - 0.6, ha="right", va="center")
        elif target is None:
            arrow([(a, -_BOX), (a, -0.65)], rate, (a, -0.69), pitch, va="top")
        elif model.index(target) == model.index(source) + 1:
            arrow([(a + _BOX, 0), (b - _BOX, 0)], rate, ((a + b) / 2, 0.04), pitch - 2.2 * _BOX)
        else:
            low, high = sorted((a, b))
            free = (k for k, row in enumerate(taken) if all(high <= u or v <= low for u, v in row))
            if (level := next(free, len(taken))) == len(taken):
                taken.append([])
            taken[level].append((low, high))
            # Higher arrows leave nearer to the middle of a box, so they cross no lower one there.
            y = _BOX + _LEVEL * (level + 0.8)
            inset = (1 if a < b else -1) * 0.17 / (level + 1) ** 1.2
            corners = [(a + inset, _BOX), (a + inset, y), (b - inset, y), (b - inset, _BOX)]
            arrow(corners, rate, ((a + b) / 2, y + 0.02), high - low - 0.4)
    for state, x in place.items():
        tint, heavy = colour(state, model.names), 2.8 if state in model.infected else 1.2
        side = 2 * _BOX - 0.12
        box = FancyBboxPatch((x - side / 2, -side / 2), side, side, "round,pad=0.06")
        box.set(facecolor=tint + "33", edgecolor=tint, linewidth=heavy)
        ax.add_patch(box)
        ax.text(x, 0, mathtext(state), size=15, ha="center", va="center")
    middle, width = pitch * (n - 1) / 2 - 0.1, max(WIDTH, pitch * (n + 0.25))
    for row, text in enumerate(key):
        ax.text(middle, -1.25 - _LINE * row, text, size=13, ha="center", va="center")
    bottom, top = -1.0 - _LINE * len(key), _BOX + _LEVEL * len(taken) + 0.25
    figure.set_size_inches(width, top - bottom)
    ax.set(position=(0, 0, 1, 1), xlim=(middle - width / 2, middle + width / 2), ylim=(bottom, top))
    ax.set_axis_off()
    return ax
