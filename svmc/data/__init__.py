"""Tables of compositions, and the moves in them."""

from svmc.data.directions import Directions
from svmc.data.examples import county_ages
from svmc.data.moves import Moves, extract, move
from svmc.data.panel import Panel
from svmc.data.read import read_panel
from svmc.data.write import write_csv

__all__ = [
    "Directions",
    "Moves",
    "Panel",
    "county_ages",
    "extract",
    "move",
    "read_panel",
    "write_csv",
]
