"""The priors for a model of one's own."""

from svmc.models.priors import Amplitude, GaussianProcess, Normal, Regression

__all__ = ["Amplitude", "GaussianProcess", "Normal", "Regression"]
