"""Flow: `model` has the prior, `density` the likelihood, and `memory` a unit's past."""

from svmc.models.flow.model import Flow

__all__ = ["Flow"]
