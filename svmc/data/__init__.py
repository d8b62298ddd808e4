"""What models are given: panels of compositions, and the moves in them."""

from svmc.data.directions import Directions
from svmc.data.moves import Moves, extract, move

__all__ = ["Directions", "Moves", "extract", "move"]
