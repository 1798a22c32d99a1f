"""Sliders on a model, alive both under a kernel and in a page that has none."""

from epilib.display.explorer.live import Explorer
from epilib.display.explorer.request import Request

__all__ = ["Explorer", "Request"]
