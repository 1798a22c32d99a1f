"""Figures and tables. Matplotlib is slow to import, so it waits until something is drawn."""

from functools import partial

from epilib import _moved
from epilib.display.diagrams import diagram
from epilib.display.maps import threshold_map
from epilib.display.plots import legend, panels, plot_fit, plot_histogram, plot_paths
from epilib.display.style import GREY, INK, colour, use_style
from epilib.display.tables import Markdown, equation, parameter_table, table

__all__ = [
    "GREY",
    "INK",
    "Markdown",
    "colour",
    "diagram",
    "equation",
    "legend",
    "panels",
    "parameter_table",
    "plot_fit",
    "plot_histogram",
    "plot_paths",
    "table",
    "threshold_map",
    "use_style",
]

__all__ += list(_moved.moved_from(__name__))
__getattr__ = partial(_moved.find_moved, __name__)
