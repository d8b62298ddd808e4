"""Flow: `model` has the priors, `terms` the predictors, and `density` the likelihood."""

from svmc.flow.model import Flow

__all__ = ["Flow"]
