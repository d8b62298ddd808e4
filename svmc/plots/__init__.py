"""Figures and words for moves and fits.

Each plot function draws on `ax`, or on a new figure, and returns the axes.
"""

from svmc.plots import findings, report
from svmc.plots.angles import rose, surface
from svmc.plots.arrows import concentration, field, moves, pairs, top_moves
from svmc.plots.change import components, contrast, distances, phases
from svmc.plots.charts import changes, comparison, predictive_check, trace
from svmc.plots.forecasts import by_period, fan, flow, season
from svmc.plots.maps import map, uncounted

__all__ = [
    "by_period",
    "changes",
    "comparison",
    "components",
    "concentration",
    "contrast",
    "distances",
    "fan",
    "field",
    "findings",
    "flow",
    "map",
    "moves",
    "pairs",
    "phases",
    "predictive_check",
    "report",
    "rose",
    "season",
    "surface",
    "top_moves",
    "trace",
    "uncounted",
]
