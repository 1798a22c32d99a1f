"""LaTeX and Markdown for notebook displays."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import sympy as sp

if TYPE_CHECKING:
    from epilib.model.declaration import Model

# Characters of LaTeX that fit on one line of a page, roughly.
_LINE = 125


def symbol(name: Any) -> str:
    """Return a name as inline mathematics."""
    return f"${sp.latex(sp.Symbol(str(name)))}$"


def markdown_table(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    """Return a Markdown table."""
    lines = [[str(cell).replace("|", r"\|") for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(lines[0]))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _signed(expr: sp.Expr, suffix: str = "") -> str:
    negative = expr.could_extract_minus_sign()
    size = -expr if negative else expr
    text = rf"\left({sp.latex(size)}\right)" if size.is_Add else sp.latex(size)
    return f"{'-' if negative else '+'} {text}{suffix}"


def equations(model: Model) -> str:
    """Return the model's equations, with the terms in the order of its flows."""
    rows = []
    for i, state in enumerate(model.states):
        terms = [_signed(f.sign(state) * f.rate) for f in model.flows if f.sign(state)]
        if terms:
            terms[0] = r"\Big[" + terms[0].removeprefix("+ ")
            terms[-1] += r"\Big]\,dt"
        for j, factor in enumerate(model.diffusion[i, :]):
            if factor != 0:
                terms.append(_signed(factor, rf"\,dB_{{{j + 1 if len(model.noise) > 1 else ''}}}"))
        lines = [""]
        for term in terms or ["0"]:
            if lines[-1] and len(lines[-1] + term) > _LINE:
                lines.append("")
            lines[-1] += " " + term
        body = r" \\ &\qquad ".join(lines).removeprefix(" +")
        rows.append(f"d{sp.latex(state)} &= {body}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
