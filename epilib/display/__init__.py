"""Figures, tables, verdicts and the explorer."""

from epilib.display.diagrams import diagram
from epilib.display.explorer import Explorer
from epilib.display.maps import threshold_map
from epilib.display.plots import legend, panels, plot_histogram, plot_paths
from epilib.display.scorecard import read_verdicts, scorecard, totals
from epilib.display.style import GREY, INK, colour, use_style
from epilib.display.tables import Markdown, equation, parameter_table, table
from epilib.display.verdicts import compare, contradicted, differs, locate, reproduced, uncheckable

__all__ = [
    "GREY",
    "INK",
    "Explorer",
    "Markdown",
    "colour",
    "compare",
    "contradicted",
    "diagram",
    "differs",
    "equation",
    "legend",
    "locate",
    "panels",
    "parameter_table",
    "plot_histogram",
    "plot_paths",
    "read_verdicts",
    "reproduced",
    "scorecard",
    "table",
    "threshold_map",
    "totals",
    "uncheckable",
    "use_style",
]
