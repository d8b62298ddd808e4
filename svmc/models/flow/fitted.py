"""All that a fit asks of Flow, given draws of its parameters."""

from svmc.models.flow import changes, contributions, directions, nowcast
from svmc.models.flow.simulator import Simulator


class Fitted(Simulator):
    """The simulator, with the answers that the modules beside it derive from it."""

    changes = changes.changes
    contributions = contributions.contributions
    nowcast = nowcast.nowcast
    mean_moves = directions.mean_moves
    weights = directions.weights
    new_moves = directions.new_moves
    direction_density = directions.log_density
