"""Learn which way compositions move."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from svmc.support.jax_faults import avoid_wrong_sums

if TYPE_CHECKING:
    from svmc import plots, priors, vmf
    from svmc.change.contrast import Contrast, contrast
    from svmc.change.phases import Phases, phases
    from svmc.data import Directions, Moves, extract, move
    from svmc.fitting import fit, load
    from svmc.flow.backtesting import backtest
    from svmc.flow.forecast import Forecast
    from svmc.flow.model import Flow
    from svmc.gp.kernels import Kernel, LogNormal, Matern, SquaredExponential
    from svmc.models import IV, IVM, DirectionModel, Model, SvM, SvMa, SvMc, SvMp
    from svmc.models.simulation import simulate
    from svmc.reading import Panel, county_ages, read_panel
    from svmc.results.comparison import compare
    from svmc.results.fit import Fit
    from svmc.support.errors import InputError

__version__ = "0.4.0"

avoid_wrong_sums()

__all__ = [
    "IV",
    "IVM",
    "Contrast",
    "DirectionModel",
    "Directions",
    "Fit",
    "Flow",
    "Forecast",
    "InputError",
    "Kernel",
    "LogNormal",
    "Matern",
    "Model",
    "Moves",
    "Panel",
    "Phases",
    "SquaredExponential",
    "SvM",
    "SvMa",
    "SvMc",
    "SvMp",
    "backtest",
    "compare",
    "contrast",
    "county_ages",
    "extract",
    "fit",
    "load",
    "move",
    "phases",
    "plots",
    "priors",
    "read_panel",
    "simulate",
    "vmf",
]

# Names are imported on first use, from the first of these that has them. That keeps `svmc --help`
# quick, and leaves JAX's backend unstarted until it is needed.
_HOMES = (
    "support.errors",
    "reading",
    "data",
    "gp.kernels",
    "models",
    "models.simulation",
    "fitting",
    "results.comparison",
    "flow.model",
    "flow.forecast",
    "flow.backtesting",
    "change.contrast",
    "change.phases",
)


def __getattr__(name: str) -> Any:
    if name in ("plots", "priors", "vmf"):
        return import_module(f"svmc.{name}")
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"svmc.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'svmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
