"""The explorer under a kernel: ipywidgets that drive the compiled simulation."""

import base64
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np

from epilib.analysis import AnalysisError, noise_free
from epilib.display.style import colour
from epilib.engine import DomainError, simulate
from epilib.engine.generate.cache import fork_safe_lock
from epilib.explorer import page, readout
from epilib.explorer.picture import Canvas, Plot
from epilib.explorer.request import SIZE_STEP, Request
from epilib.model import Scenario
from epilib.model.messages import collected
from epilib.model.render import name_unicode
from epilib.model.scenario import all_values

# Seconds for which the sliders must rest before the invasion rate competes for the processor.
_PAUSE = 0.3
# Work in the background imports modules and compiles, and holds their locks meanwhile.
_background = fork_safe_lock()
_LOOK = {"readout": False, "style": {"description_width": "14em"}, "layout": {"flex": "1 1 auto"}}


def _row(*children: widgets.Widget) -> widgets.Box:
    return widgets.Box(children, layout={"flex_flow": "row wrap", "grid_gap": "4px 16px"})


def _slider(request: Request, name: str) -> widgets.FloatSlider:
    (low, high), step = request.ranges[name], request.step(name)
    # Its stops are round numbers, and the outermost stand for the ends of the range.
    return widgets.FloatSlider(
        min=min(step * math.floor(low / step + 1e-9), low),
        max=max(step * math.ceil(high / step - 1e-9), high),
        step=step,
        description=f"{request.label(name)} {request.meaning(name)}".strip(),
        **_LOOK,
    )


def _size_slider(low: float, high: float) -> widgets.FloatLogSlider:
    least, most = math.log10(low) / SIZE_STEP, math.log10(high) / SIZE_STEP
    ends = {"min": SIZE_STEP * math.floor(least + 1e-9), "max": SIZE_STEP * math.ceil(most - 1e-9)}
    label = " ".join(readout.SIZE)
    return widgets.FloatLogSlider(**ends, step=SIZE_STEP, description=label, **_LOOK)


class Explorer:
    """The result of `explore`. Setting a control's ``value`` acts as moving it does.

    Attributes
    ----------
    widget : Widget
        The whole explorer.
    sliders : dict
        A ``FloatSlider`` for each name, and a ``FloatLogSlider`` for "size".
    preset, compartment, log, new_noise, reset : Widget
        The other controls.
    image, claims, rate, note : Widget
        The plot; the thresholds and theorems; the invasion rate; and any trouble with the paths.
    scenario : Scenario
        The values now shown.
    size : float or None
        The people in one unit, for the schemes that count them.
    pending : Future or None
        The latest computation of the invasion rate in the background.
    """

    def __init__(self, request: Request) -> None:
        self._request, self.scenario, self._seed = request, request.scenario, 0
        self._canvas, self._worker = Canvas(), ThreadPoolExecutor(1)
        self._busy, self.size = False, request.size
        self.pending: Future[None] | None = None
        self._curves = np.empty(0)
        self._build()
        self._show_controls()
        self._show_text()
        self._show_paths()
        self._stored = {
            "text/plain": f"Explorer(sliders=[{', '.join(self.sliders)}])",
            "text/html": page.element(request, self._plot().still()),
            "image/png": base64.b64encode(self.image.value).decode(),
        }
        self._listen()

    def _build(self) -> None:
        request, wide = self._request, {"description_width": "initial"}
        self.sliders = {name: _slider(request, name) for name in request.ranges}
        if request.sizes:
            self.sliders = {"size": _size_slider(*request.sizes), **self.sliders}
        self._numbers = {name: widgets.Label(layout={"width": "5em"}) for name in self.sliders}
        lines = [
            widgets.HBox(pair, layout={"flex": "0 1 36em"})
            for pair in zip(self.sliders.values(), self._numbers.values(), strict=True)
        ]
        presets = [(str(name), name) for name in request.paper.scenarios]
        names = [
            (f"{name_unicode(n)} {request.meaning(n)}".strip(), n)
            for n in self.scenario.model.names
        ]
        self.preset = widgets.Dropdown(options=presets, description="Preset", style=wide)
        self.compartment = widgets.Dropdown(
            options=names, value=request.show, description="Show", style=wide
        )
        self.log = widgets.Checkbox(
            request.log, description="Log scale", indent=False, layout={"width": "auto"}
        )
        self.new_noise = widgets.Button(description="New noise", layout={"width": "auto"})
        self.reset = widgets.Button(description="Reset", layout={"width": "auto"})
        self.image = widgets.Image(format="png", layout={"width": "100%", "max_width": "640px"})
        self.claims, self.rate, self.note, self._fixed = (widgets.HTML() for _ in range(4))
        choices = [self.preset] * bool(presets) + [self.compartment, self.log]
        beside = widgets.VBox([self.rate, self.claims, self.note], layout={"flex": "1 1 16em"})
        self.widget = widgets.VBox(
            [
                _row(*choices, self.new_noise, self.reset),
                _row(*lines),
                _row(widgets.VBox([self.image], layout={"flex": "0 1 640px"}), beside),
                self._fixed,
            ]
        )

    def _listen(self) -> None:
        def watch(control: widgets.Widget, action: Callable[[Any], None]) -> None:
            control.observe(lambda change: None if self._busy else action(change.new), "value")

        for name, slider in self.sliders.items():
            own = name in self._request.ranges
            watch(slider, partial(self._slide, name) if own else self._resize)
        presets = self._request.paper.scenarios
        watch(self.preset, lambda name: self._move(presets.get(name, self.scenario)))
        watch(self.compartment, lambda _: self._draw())
        watch(self.log, lambda _: self._draw())
        self.new_noise.on_click(self._reseed)
        self.reset.on_click(self._restart)
        # Only a live front end counts views, so a book's build starts nothing in the background.
        self.widget._view_count = 0
        self.widget.observe(lambda _: self._find_rate(), "_view_count")

    def _slide(self, name: str, value: float) -> None:
        (low, high), step = self._request.ranges[name], self._request.step(name)
        # The front end answers a value between two stops with the nearer stop. That is no move.
        on_stop = abs(math.remainder(value, step)) < 1e-6 * step
        if not (on_stop and abs(value - all_values(self.scenario)[name]) < 0.500001 * step):
            value = min(max(float(f"{value:.12g}"), low), high)
            self._move(self.scenario.replace({name: value}), place=False)

    def _resize(self, value: float) -> None:
        low, high = self._request.sizes or (value, value)
        self.size = min(max(float(f"{value:.2g}"), low), high)
        self._move(self.scenario, place=False)

    def _move(self, scenario: Scenario, place: bool = True) -> None:
        self.scenario = scenario
        self._show_controls(place)
        self._show_text()
        try:
            self._show_paths()
        except DomainError as error:
            self._curves = np.full_like(self._curves, np.nan)
            self._draw()
            self.note.value = escape(str(error))
        self._find_rate()

    def _reseed(self, _: Any) -> None:
        self._seed += 1
        self._move(self.scenario)

    def _restart(self, _: Any) -> None:
        self._seed, self._busy, self.size = 0, True, self._request.size
        self.compartment.value, self.log.value = self._request.show, self._request.log
        self._move(self._request.scenario)

    def _show_controls(self, place: bool = True) -> None:
        self._busy = True
        for name, slider in self.sliders.items():
            value: Any = all_values(self.scenario).get(name, self.size)
            self._numbers[name].value = readout.digits(value)
            if place:
                slider.value = value
        presets = self._request.paper.scenarios
        if presets.get(self.preset.value) != self.scenario:
            self.preset.value = next((n for n in presets if presets[n] == self.scenario), None)
        self._busy = False

    def _show_text(self) -> None:
        request = self._request
        self.claims.value = readout.claims(request, self.scenario)
        self._fixed.value = readout.fixed(request, self.scenario)
        self._closed = readout.closed_rate(request, self.scenario)
        self.rate.value = self._closed or f"{request.rate_label}: computing…"

    def _find_rate(self) -> None:
        scenario = self.scenario

        def work(due: float) -> None:
            time.sleep(max(0.0, due - time.monotonic()))
            if scenario is self.scenario:
                with _background:
                    text = readout.general_rate(self._request, scenario)
                if scenario is self.scenario:
                    self.rate.value = text

        if not self._closed:
            self.pending = self._worker.submit(work, time.monotonic() + _PAUSE)

    def _show_paths(self) -> None:
        grid, paths = self._request.grid, self._request.paths
        every = grid.stride * grid.dt
        options: dict[str, Any] = {"on_exit": "record", "check_step": False}
        options |= {"scheme": self._request.scheme, "size": self.size}
        unlike = paths if self.size or self.scenario.model.noise else 1
        with collected() as caveats:
            dt, remark = self._request.accurate_step(self.scenario, self.size)
            run = simulate(self.scenario, grid.t_end, dt, unlike, self._seed, every, **options)
        solution = np.full_like(run.values[0], np.nan)
        with suppress(AnalysisError):
            solution = np.array(list(noise_free(run.scenario, run.t).values()))
        self._curves = np.concatenate([run.values.repeat(paths // unlike, axis=0), [solution]])
        notes = readout.NOTES["held"] * bool(run.exits), readout.NOTES.get(remark, "")
        said = [" ".join(notes).strip().format(readout.digits(dt)), *dict.fromkeys(caveats)]
        if self.size and (sick := self.scenario.model.infected):
            left = np.count_nonzero(sum(run[s][:, -1] for s in sick))
            said.append(readout.DIED_OUT.format(paths - left))
        self.note.value = escape(" ".join(said).strip())
        self._draw()

    def _plot(self) -> Plot:
        name, model = self.compartment.value, self.scenario.model
        curves, tint = self._curves[:, model.index(name)], colour(name, model.names)
        return Plot(self._request.grid.times(), curves, name_unicode(name), tint, self.log.value)

    def _draw(self) -> None:
        self.image.value = self._canvas.png(self._plot())

    def __repr__(self) -> str:
        return self._stored["text/plain"]

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        # Written out, because the widgets of ipywidgets 7 have no such method.
        view = {"version_major": 2, "version_minor": 0, "model_id": self.widget.model_id}
        return {"application/vnd.jupyter.widget-view+json": view, **self._stored}
