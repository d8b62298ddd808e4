"""The von Mises-Fisher distribution in JAX, in any dimension."""

from svmc.vmf.bessel import bessel_ratio
from svmc.vmf.density import log_density
from svmc.vmf.sampling import sample

__all__ = ["bessel_ratio", "log_density", "sample"]
