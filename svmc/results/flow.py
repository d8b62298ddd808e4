"""The result of fitting Flow."""

import logging
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from svmc import geometry
from svmc.compiling import compiled
from svmc.data import Directions
from svmc.data.history import NOTHING, History
from svmc.devices import preferring
from svmc.errors import InputError, check_count
from svmc.gp.process import Params
from svmc.inference.matching import matched, permute
from svmc.memory import require_memory
from svmc.messages import listing
from svmc.models.flow import Flow
from svmc.models.flow.changes import Changes
from svmc.models.flow.contributions import Contribution
from svmc.models.flow.coordinates import arc_between
from svmc.models.flow.fitted import Fitted
from svmc.models.flow.nowcast import CHAINS
from svmc.models.posterior import Posterior
from svmc.reading.reported import Reported, read_reported
from svmc.results.findings import Finding, joined, periods, provisional
from svmc.results.fit import Fit
from svmc.results.forecast import Forecast, require_known_ahead
from svmc.results.queries import as_locations, check_alike
from svmc.results.scores import Score

log = logging.getLogger("svmc")
SCORE_DRAWS, FINDINGS_DRAWS = 200, 100


class FlowFit(Fit):
    """`data` is a `History`. At other `locations`, a unit is taken to have no known past."""

    model: Flow
    data: History
    _NOUN = "moves"
    _SCORES_DIRECTIONS = True

    def _story(self) -> list[Finding]:
        """What lasts, what mattered, and which periods and units were unusual."""
        paragraphs = periods.paragraphs(self.data, self._changes)
        if self._contributions:
            paragraphs.insert(1, joined.paragraph(self.data, self._contributions))
        return provisional([Finding(words) for words in paragraphs], self.status)

    @cached_property
    def _changes(self) -> Changes:
        """Those of the mixture as a whole, which means the same in every mode."""
        return self._simulator.changes(self._params(FINDINGS_DRAWS))

    @cached_property
    def _contributions(self) -> list[Contribution]:
        if not self.data.side.columns:
            return []
        return self._simulator.contributions(self._params(FINDINGS_DRAWS))

    def forecast(self, horizon: int = 1, *, draws: int = 1000, seed: int = 0) -> Forecast:
        """Joint paths of every unit's shares, each from its own last observation."""
        horizon = check_count("horizon", horizon)
        times = self.data.time[-1] + np.arange(1, horizon + 1)
        require_known_ahead(self.data, horizon)
        shares = self._paths(times, check_count("draws", draws), check_count("seed", seed, 0))
        return Forecast._of(shares, self.data, self.data.calendar.next_periods(horizon))

    def nowcast(self, reported: Any, *, draws: int = 1000, seed: int = 0) -> Forecast:
        """The next period, given some units' rows for it, in a file or DataFrame.

        Those units keep their shares, and tell of the period's shocks. Nothing is fitted again.
        """
        if not isinstance(self._simulator, Fitted):
            raise InputError("This fit is of an earlier release's Flow. Fit again to nowcast.")
        count, seed = check_count("draws", draws), check_count("seed", seed, 0)
        require_known_ahead(self.data, 1)
        rows = read_reported(reported, self.data)
        shares = self._given(rows, self.data.time[-1] + 1, count, seed)
        periods = self.data.calendar.next_periods(1)
        return Forecast._of(shares[:, :, None], self.data, periods, self.data.units[rows.units])

    def _given(self, rows: Reported, time: float, draws: int, seed: int) -> np.ndarray:
        self._require_room(draws, 1)
        ends = np.sqrt(rows.amounts / rows.amounts.sum(axis=1, keepdims=True)).T
        with preferring(self._device):
            return self._simulator.nowcast(
                self._params(CHAINS), time, rows.units, ends, draws, seed
            )

    def _paths(self, times: np.ndarray, draws: int, seed: int) -> np.ndarray:
        self._require_room(draws, len(times))
        return self._simulator.paths(self._params(draws), times, seed)

    def _require_room(self, draws: int, steps: int) -> None:
        require_memory(
            24 * draws * steps * self.data.amounts[0].size,
            f"Holding {draws:,} paths of {len(self.data.units):,} units over {steps:,} steps",
            "Use fewer draws or a shorter horizon.",
        )

    def score(self, data: Directions) -> Score:
        """Of the directions alone, so that it compares with that of any other model."""
        self._require_directions()
        check_alike(data, self._probes)
        s = np.sqrt(as_locations(data.locations, self.data)).T
        toward = np.einsum("nd,ndp->pn", data.directions, geometry.frame(data.locations))
        toward[(s == 0) & (toward < NOTHING)] = 0
        if flat := int(np.any((s == 0) & (toward == 0), axis=0).sum()):
            log.warning(
                "%d of these moves keep a part at 0. Flow gives that a probability, where other "
                "models give a density, so compare them on the other moves.",
                flat,
            )
        draws, units = self._draws_for(s, SCORE_DRAWS), getattr(data, "units", None)
        with preferring(self._device):
            density = self._simulator.direction_density(draws, s, toward, units)
        joint, pointwise = logsumexp(density.sum(axis=1)), logsumexp(density, axis=0)
        return Score(float(joint - np.log(len(density))), pointwise - np.log(len(density)))

    def mean_direction(self, locations: ArrayLike) -> xr.DataArray:
        self._require_directions()
        x = as_locations(locations, self.data)
        s = np.sqrt(x).T
        means = self._in_order(self._simulator.mean_moves(self._draws_for(s), s))
        return self._label(_directions(x, means), "component", "location", "axis").rename(
            "mean_direction"
        )

    def weight(self, locations: ArrayLike) -> xr.DataArray:
        s = np.sqrt(as_locations(locations, self.data)).T
        weights = self._in_order(self._simulator.weights(self._draws_for(s), s))
        return self._label(weights, "component", "location").rename("weight")

    def predict(self, locations: ArrayLike, seed: int = 0) -> xr.DataArray:
        """A new direction for each draw and location. It is NaN where a vertex stays put."""
        self._require_directions()
        x = as_locations(locations, self.data)
        s = np.sqrt(x).T
        moves = self._simulator.new_moves(self._draws_for(s), s, check_count("seed", seed, 0))
        return self._label(_directions(x, moves), "location", "axis").rename("direction")

    def concentration(self, locations: ArrayLike) -> xr.DataArray:
        raise InputError("Flow has a scale for each part, and no concentration. SvMa has one.")

    def membership(self) -> xr.DataArray:
        few = self._few(SCORE_DRAWS)
        joint = few._in_order(few._log_joint())
        shares = np.exp(joint - logsumexp(joint, axis=1, keepdims=True)).mean(axis=0).T
        coords = {"observation": range(len(shares)), "component": range(self.model.K)}
        return xr.DataArray(shares, coords, name="membership")

    def _pointwise(self) -> np.ndarray:
        return logsumexp(self._log_joint(), axis=1)

    def _degeneracies(self) -> list[str]:
        latest = self.data.latest[1]
        if not len(units := self.data.units[latest[self._simulator.in_doubt[latest]]]):
            return []
        names = listing(self.data.side.labels(units))
        return [
            f"The last row of {names} lies far from the earlier ones. The "
            "forecast follows such a jump only as far as jumps have lasted in this panel."
        ]

    @property
    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares at the start of each move, and the arc from there as a tangent vector."""
        steps, units = np.nonzero(self.data.arrivals)
        starts = self.data.locations[self.data.real.ravel()]
        ends = self.data.shares[steps + 1, units]
        return starts, arc_between(np.sqrt(starts).T, np.sqrt(ends).T).T

    @property
    def _probes(self) -> Any:
        """Laid out like `Directions`, which two parts cannot be."""
        x = self.model.locations(self.data)[self._draws.probes]
        return SimpleNamespace(locations=x, directions=0 * x[:, 1:], parts=self.data.parts)

    @cached_property
    def _simulator(self) -> Fitted:
        simulator = self.model.simulator(self.data, self._draws.bases)
        for name, blocks in simulator.blocks.items():
            drawn = self._draws.trace.params.get(name)
            if drawn is None or drawn.shape[-1] != len(blocks.owners):
                raise InputError(f"This fit's {name} has other features than Flow's. Fit it again.")
        return simulator

    @cached_property
    def _watched(self) -> dict[str, np.ndarray]:
        """With each coefficient under its own name, such as `mean.last_move`."""
        watched = matched(self._draws.trace, self._order)
        for regression, terms in self._simulator.terms.items():
            draws = watched.pop(f"{regression}_coefficients", None)
            watched |= {f"{regression}.{term}": draws[..., i] for i, term in enumerate(terms)}
        for effect, blocks in self._simulator.blocks.items():
            draws = watched.pop(f"{effect}_amplitude")
            watched |= {
                f"{effect}.{name}.amplitude": draws[:, :, [i]]
                for i, name in enumerate(blocks.names)
            }
        return watched

    def _params(self, count: int | None = None) -> Params:
        """All the draws, or `count` that are evenly spaced."""
        size = self._draws.trace.lp.size
        picks = np.linspace(0, size, count or size, endpoint=False).astype(int)
        draws = self._draws.trace.params
        return {
            name: x.reshape(size, *x.shape[2:])[picks].astype(float) for name, x in draws.items()
        }

    def _in_order(self, draws: np.ndarray) -> np.ndarray:
        return permute(draws, self._order.reshape(-1, self.model.K))

    def _require_directions(self) -> None:
        if len(self.data.parts) == 2:
            raise InputError(
                "Two parts can only rise or fall, so they have no directions. Use forecast."
            )

    def _draws_for(self, s: np.ndarray, count: int | None = None) -> Params:
        require_memory(
            24 * (count or self._draws.trace.lp.size) * self.model.K * s.size,
            f"Holding every draw at {s.shape[1]:,} locations",
            "Ask for fewer locations at a time.",
        )
        return self._params(count)

    def _log_joint(self) -> np.ndarray:
        """Of each move together with each label: (draw, component, move)."""
        with jax.enable_x64(True), preferring(self._device):
            posterior = self.model.posterior(self.data, self._draws.bases)
            found = np.asarray(compiled(_log_joint)(self._params(), posterior))
        return found[..., self._simulator.real]


def _log_joint(draws: Params, posterior: Posterior) -> Array:
    return jax.lax.map(lambda draw: posterior.log_joint(draw, posterior.fields(draw)), draws)


def _directions(x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """From tangent vectors (..., P, n) to unit vectors (..., n, D) in the frame at each of `x`."""
    vectors = np.einsum("ndp,...pn->...nd", geometry.frame(x), moves)
    with np.errstate(invalid="ignore"):
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
