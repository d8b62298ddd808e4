"""All that a fit asks of Flow, given draws of its parameters."""

from svmc.models.flow import changes, directions
from svmc.models.flow.simulator import Simulator


class Fitted(Simulator):
    """The simulator, with the answers that `changes` and `directions` derive from it."""

    changes = changes.changes
    mean_moves = directions.mean_moves
    weights = directions.weights
    new_moves = directions.new_moves
    direction_density = directions.log_density
