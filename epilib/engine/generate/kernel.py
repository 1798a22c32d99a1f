"""The sources of a model's kernels. Each is plain Python, over the planes of a block.

A kernel of steps takes those from `first` up to `stop`, for so many `lanes`. It returns the first
step after which some path needs attention, or else `stop`.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from epilib.engine.generate.program import in_slots, program, rough
from epilib.engine.loops.gillespie import DUE, NOW, THEN
from epilib.engine.loops.layout import BEFORE, CLOCK, MARGIN, RATE, SOURCE, STATE, SUM
from epilib.model import Flow, Model
from epilib.model.counts import ROUNDING, moves

_STEP = "parameters, lanes, first, stop, h, scale, caution, milstein"
Lines = list[str]


class Shape(NamedTuple):
    """The rows and lanes of a block's planes, and whether a kernel fills two of them."""

    height: int
    width: int
    sums: bool
    before: bool = True


def _tree(pair: str, terms: list[str]) -> str:
    """Combine terms in pairs, so that no operation waits long for another."""
    half = len(terms) // 2
    return pair.format(_tree(pair, terms[:half]), _tree(pair, terms[half:])) if half else terms[0]


class _Printer(PythonCodePrinter):
    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    _print_Rational = _print_Integer = _print_Half = _print_Float

    def _print_Add(self, expr: sp.Add, order: Any = None) -> str:
        # A single path waits on its longest chain of operations, so sums are balanced trees, and
        # shared terms (t0, t1, ...), which are ready last, are added last.
        late = [t for t in expr.args if any(s.name[0] == "t" for s in t.free_symbols)]
        early = [t for t in expr.args if t not in late]
        parts = ([*map(self._print, terms)] for terms in (early, late) if terms)
        return " + ".join(_tree("({} + {})", terms) for terms in parts)

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        # Products vectorise; a call to pow does not.
        if expr.exp.is_Integer and abs(expr.exp) <= 8:
            product = "*".join([f"({self._print(expr.base)})"] * abs(int(expr.exp)))
            return f"({product})" if expr.exp > 0 else f"(1.0/({product}))"
        return super()._print_Pow(expr, rational)

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        # Where no branch applies the value is NaN, which the driver reports.
        branches = (f"({self._print(e)}) if ({self._print(c)}) else " for e, c in expr.args)
        return f"({''.join(branches)}math.nan)"

    def _print_AppliedUndef(self, expr: sp.Expr) -> str:
        # The only one is `counts.SNAP`.
        total, scale = map(self._print, expr.args)
        return f"(0.0 if abs({total}) < {ROUNDING} * abs({scale}) else {total})"

    def _print_Heaviside(self, expr: sp.Heaviside) -> Any:
        return self._print(expr.rewrite(sp.Piecewise))


def _show(expr: Any) -> str:
    return _Printer().doprint(expr)


def _assign(assignments: Iterable[tuple[Any, Any]]) -> Lines:
    return [f"{name} = {_show(value)}" for name, value in assignments]


def _cell(plane: int, row: int) -> str:
    return f"planes[{plane}, {row}, lane]"


def _indented(lines: Iterable[str]) -> Lines:
    return [f"    {line}" for line in lines]


def _function(model: Model, shape: Shape, arguments: str, lines: Iterable[str]) -> str:
    head = f"import math\n\ndef kernel(planes: {shape.height, shape.width}, {arguments}):"
    loads = [f"p{i} = parameters[{i}]" for i in range(len(model.parameters) + len(model.clock))]
    return "\n".join([head, *_indented([*loads, *lines])])


def _loops(
    model: Model, shape: Shape, body: Lines, load: Lines, store: Lines, carry: Lines
) -> Lines:
    """Return the loops around a `body` that turns the state x into y, and sets `margin` and `calm`.

    The other lines load, store and carry from step to step anything besides the states.
    """
    rows, fine = range(len(model.states)), "margin >= 0.0 and calm"
    kept = [(STATE, "y"), *[(BEFORE, "x")] * shape.before, *[(SUM, "s")] * shape.sums]
    load = [*(f"x{i} = {_cell(STATE, i)}" for i in rows), *load]
    load += [f"s{i} = {_cell(SUM, i)}" for i in rows if shape.sums]
    store = [*(f"{_cell(plane, i)} = {v}{i}" for i in rows for plane, v in kept), *store]
    store += [f"{_cell(MARGIN, 0)} = margin"]
    together = [*load, *body, *store, f"troubled += 0 if {fine} else 1"]
    together = ["troubled = 0", "for lane in range(lanes):", *_indented(together)]
    together += ["if troubled > 0:", "    return step"]
    lines = ["for step in range(first, stop):", *_indented(together), "return stop"]
    # A single path is quicker with its state in registers. Both loops do the same arithmetic.
    # A large model would not fit in them, and its second loop would double the time to compile.
    if sum(map(len, body)) > 10_000:
        return lines
    alone = [*body, f"if not ({fine}) or step == stop - 1:", *_indented(store)]
    alone += [f"    return stop if {fine} else step", *(f"x{i} = y{i}" for i in rows), *carry]
    alone = ["lane = 0", *load, "for step in range(first, stop):", *_indented(alone)]
    return ["if lanes == 1:", *_indented(alone), *lines]


def _margin(letter: str, model: Model, more: Iterable[str] = ("1.0",)) -> str:
    """Return a value that is negative if a compartment or one of `more` is; NaN if not finite."""
    values = [f"{letter}{i}" for i in range(len(model.states))]
    bounded = [value for value, on in zip(values, model.bounded, strict=True) if on]
    return f"{_tree('min({}, {})', [*more, *bounded])} + 0.0 * {_tree('({} + {})', values)}"


def _stepping(model: Model, shape: Shape, kind: str, after: Sequence[str] = ()) -> str:
    """Return the kernel of one `kind` of `program`, with some lines `after` its step."""
    step, (n, m) = program(model, kind), model.diffusion.shape
    setup = [*_assign(step.constants), "limit = caution * math.sqrt(h)", "steady = 1.0"]
    margins = ["steady"]
    body = [f"z{j} = noise[step * {m} + {j}, lane]" for j in range(m)] + _assign(step.shared)
    smooth = " and ".join(["milstein", *(f"x{i} > 0.0" for i in rough(model))])
    for i, x in enumerate(sp.symbols(f"x:{n}", real=True)):
        body += [f"y{i} = {_show(x + step.increment[i])}"]
        if step.fallback:
            body += [f"y{i} = y{i} if {smooth} else {_show(x + step.fallback[i])}"]
        spread, size = step.risk[i]
        room = f"{_show(size)} - limit * ({_show(spread)})"
        if size == 1:
            setup += [f"steady = min(steady, {room})"]
        elif model.bounded[i] and kind != "euler":
            margins += [room]
    body += [f"margin = {_margin('y', model, margins)}", "calm = True", *after]
    body += [f"s{i} += x{i}" for i in range(n) if shape.sums]
    for e, jump in enumerate(model.jumps):
        clock, rate = _cell(CLOCK, e), _cell(RATE, e)
        body += [f"{rate} = {_show(in_slots(model, jump.rate))}", f"{clock} -= h * {rate}"]
        body += [f"calm = calm and {clock} >= 0.0 and {rate} >= 0.0"]
    lines = setup + _loops(model, shape, body, [], [], [])
    return _function(model, shape, f"noise: {(shape.width,)}, {_STEP}", lines)


def milstein_source(model: Model, shape: Shape) -> str:
    """Return the kernel that Euler's, Milstein's and the positive scheme share."""
    return _stepping(model, shape, "milstein")


def euler_source(model: Model, shape: Shape) -> str:
    """Return a kernel for Euler's scheme alone, which keeps no earlier state and has no caution."""
    return _stepping(model, shape._replace(before=False), "euler")


def heun_source(model: Model, shape: Shape) -> str:
    """Return a kernel that takes Milstein's step from x to y, and adds (f(y) - f(x)) h / 2.

    The correction is left out where it would leave the domain, so it rejects no further step.
    """
    rows = [i for i, state in enumerate(model.states) if state not in model.drivers]
    gains = in_slots(model, model.drift, "y") - in_slots(model, model.drift)
    shared, gains = sp.cse([gains[i] for i in rows], sp.numbered_symbols("d", real=True))
    lines = _assign(shared) + [f"v{i} = y{i}" for i in range(len(model.states))]
    lines += [f"v{i} += 0.5 * h * ({_show(gain)})" for i, gain in zip(rows, gains, strict=True)]
    lines += [f"inside = margin >= 0.0 and {_margin('v', model)} >= 0.0"]
    lines += [f"y{i} = v{i} if inside else y{i}" for i in rows]
    return _stepping(model, shape, "milstein", lines)


def binomial_source(model: Model, shape: Shape) -> str:
    """Return a kernel that moves the drivers, leaves the flows' rates, and asks for attention."""
    rates = enumerate(program(model, "people").rates, len(model.jumps))
    after = _assign((_cell(RATE, row), rate) for row, rate in rates)
    return _stepping(model, shape, "people", [*after, "calm = False"])


def _changes(model: Model) -> list[list[sp.Expr]]:
    """Return what each kind of jump adds to each state."""
    sizes = [dict(jump.increments) for jump in model.jumps]
    return [[in_slots(model, size.get(s, sp.S.Zero)) for s in model.states] for size in sizes]


def jump_source(model: Model, shape: Shape) -> str:
    """Return a kernel that lets one `event` happen in one `lane`, and leaves the new rates."""
    load = [f"x{i} = {_cell(STATE, i)}" for i in range(len(model.states))]
    lines = load + [f"{_cell(BEFORE, i)} = x{i}" for i in range(len(model.states))]
    for e, changes in enumerate(_changes(model)):
        lines += [f"if event == {e}:"]
        lines += [f"    {_cell(STATE, i)} = x{i} + ({_show(c)})" for i, c in enumerate(changes)]
    rates = _assign((_cell(RATE, e), in_slots(model, j.rate)) for e, j in enumerate(model.jumps))
    return _function(model, shape, "parameters, lane, event", [*lines, *load, *rates, "return 0"])


def _plainly_vanishes(model: Model, flow: Flow) -> bool:
    return bool(flow.rate.is_polynomial(*model.states)) and flow.rate.subs(flow.source, 0) == 0


def gillespie_source(model: Model, shape: Shape) -> str:
    """Return a kernel each of whose steps is one event of the chain.

    It has no branch. For each sum of rates that exceeds `pick`, a state gains that event's change
    less the next event's, and so in all the change of the first such event.
    """
    step, n, flows = program(model, "people"), len(model.states), moves(model)
    rates = [*step.rates, *(in_slots(model, jump.rate) for jump in model.jumps)]
    changes = [[sp.S(at[1:].count(i) - (i == at[SOURCE])) for i in range(n)] for _, at in flows]
    changes += _changes(model)
    body, margins = _assign([*step.shared, *((f"r{k}", r) for k, r in enumerate(rates))]), ["1.0"]
    for k, (flow, ends) in enumerate(flows):
        if flow.source and not _plainly_vanishes(model, flow):
            # A rate of 0/0 out of an empty compartment is no fault: nobody is there to move.
            body += [f"r{k} = r{k} if x{ends[SOURCE]} > 0.0 or abs(r{k}) > 0.0 else 0.0"]
            margins += [f"(1.0 if x{ends[SOURCE]} > 0.0 else -r{k})"]
    body += ["total = 0.0"]
    body += [f"upto{k} = {'total + ' * (k > 0)}r{k}; total = upto{k}" for k in range(len(rates))]
    body += ["pick = picks[step * lanes + lane] * total"]
    # A single path waits for `pick`, which the last event can do without.
    body += [f"b{k} = 1.0 if pick < upto{k} else 0.0" for k in range(len(rates) - 1)]
    body += [f"b{max(len(rates) - 1, 0)} = 1.0 if 0.0 < total else 0.0"]
    body += ["later = now + waits[step * lanes + lane] / abs(total)"]
    for i in range(n):
        body += [f"y{i} = x{i}", f"s{i} += x{i} * (min(later, horizon) - now)"]
        column = [*(change[i] for change in changes), 0]
        gains = [(k, column[k] - column[k + 1]) for k in reversed(range(len(rates)))]
        body += [f"y{i} += ({_show(gain)}) * b{k}" for k, gain in gains if gain != 0]
    margins += [f"r{k}" for k in range(len(rates))]
    body += [f"margin = min({', '.join(margins)}, 1.0) + 0.0 * total", "calm = later <= due"]
    load = [f"now = times[{NOW}, lane]", f"due = times[{DUE}, lane]"]
    store = [f"times[{NOW}, lane] = later", f"times[{THEN}, lane] = now"]
    store += [f"{_cell(RATE, k)} = r{k}" for k in range(len(flows))]
    lines = _assign(step.constants) + _loops(model, shape, body, load, store, ["now = later"])
    arguments = f"times: {(shape.width,)}, waits, picks, parameters, lanes, first, stop, horizon"
    return _function(model, shape, arguments, lines)
