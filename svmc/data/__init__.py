"""What models are given: panels of compositions, their periods, and the moves in them."""

from svmc.data.directions import Directions
from svmc.data.moves import Moves, extract, move
from svmc.data.panel import Panel
from svmc.data.write import write_csv

__all__ = ["Directions", "Moves", "Panel", "extract", "move", "write_csv"]
