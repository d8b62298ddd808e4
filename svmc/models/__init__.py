"""The models: small immutable values, each with a pure JAX log density."""

from svmc.models.base import Model
from svmc.models.directional import DirectionModel
from svmc.models.ivm import IV, IVM
from svmc.models.svma import SvMa
from svmc.models.svmc import SvM, SvMc
from svmc.models.svmp import SvMp

__all__ = [
    "IV",
    "IVM",
    "DirectionModel",
    "Model",
    "SvM",
    "SvMa",
    "SvMc",
    "SvMp",
]
