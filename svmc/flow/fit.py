"""The result of fitting Flow."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array
from scipy.special import logsumexp

from svmc import geometry
from svmc.data import Directions
from svmc.data.history import NOTHING, History
from svmc.flow import directions, findings, findings_joined, findings_season
from svmc.flow.changes import Changes, expected_changes
from svmc.flow.contributions import Contribution, contributions
from svmc.flow.coordinates import arc_between
from svmc.flow.forecast import Forecast, require_room
from svmc.flow.model import Flow
from svmc.flow.nowcast.faults import refuse_impossible_totals
from svmc.flow.nowcast.paths import nowcast
from svmc.flow.nowcast.posterior import CHAINS
from svmc.flow.profile import Profile
from svmc.flow.scenarios import require_known_ahead, with_future
from svmc.flow.simulator import Paths, Simulator
from svmc.geometry import Floats
from svmc.gp.process import Params
from svmc.inference.matching import permute
from svmc.models.posterior import Posterior
from svmc.reading.feed.counted import Counted
from svmc.reading.feed.rows import Reported, read_reported
from svmc.reading.formats.files import Source
from svmc.reading.options import as_names
from svmc.results.findings import Finding, provisional
from svmc.results.fit import Fit
from svmc.results.queries import Where, as_locations, check_alike
from svmc.results.scores import Score
from svmc.support.compiling import compiled
from svmc.support.devices import preferring
from svmc.support.errors import InputError, check_count
from svmc.support.memory import require_memory
from svmc.support.messages import listing

SCORE_DRAWS, FINDINGS_DRAWS = 200, 100


class FlowFit(Fit, of=Flow):
    """A fit of Flow to a `History`. At new `locations`, a unit is taken to have no known past."""

    model: Flow
    data: History
    noun = "moves"
    scores_directions = True

    def story(self) -> list[Finding]:
        """What lasts, what mattered, and which periods and units were unusual."""
        paragraphs = findings.paragraphs(self.data, self.changes)
        if self.contributions:
            paragraphs.insert(1, findings_joined.paragraph(self.data, self.contributions))
        if profile := self.season:
            paragraphs.insert(1, findings_season.paragraph(self.data.parts, profile))
        return provisional([Finding(words) for words in paragraphs], self.status)

    @cached_property
    def changes(self) -> Changes:
        """The expected changes of the mixture as a whole, which mean the same in every mode."""
        return expected_changes(self.simulator, self._params(FINDINGS_DRAWS))

    @cached_property
    def season(self) -> Profile | None:
        """The average unit's season through the next cycle, if the panel has one."""
        return Profile.of(self.simulator)

    @cached_property
    def contributions(self) -> list[Contribution]:
        if not self.data.side.columns:
            return []
        return contributions(self.simulator, self._params(FINDINGS_DRAWS))

    def forecast(
        self, horizon: int = 1, *, draws: int = 1000, seed: int = 0, future: Source | None = None
    ) -> Forecast:
        """Joint paths of every unit's shares and amounts, each from its own last observation.

        `future` is a table of other later values for what is known ahead. With the same seed, the
        paths have the same shocks whatever it says.
        """
        simulator, horizon = self.simulator, check_count("horizon", horizon)
        require_room(self.data, check_count("draws", draws), horizon)
        if future is not None:
            simulator = simulator.with_future(with_future(self.data, future))
        require_known_ahead(history := simulator.history, horizon)
        times = self.data.time[-1] + np.arange(1, horizon + 1)
        shares, sizes = simulator.paths(self._params(draws), times, check_count("seed", seed, 0))
        return Forecast.of(shares, history, sizes=sizes if history.has_amounts else None)

    def nowcast(
        self,
        reported: Source,
        counted: Counted = None,
        *,
        others: str | None = None,
        exclude: Sequence[Any] | None = None,
        keep: Sequence[Any] | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> Forecast:
        """The next period, given what some units have counted for it, in a file or DataFrame.

        `counted` names a column with the fraction or percentage counted, or two columns whose ratio
        is that. 1 says that every row is final. Unset, it is inferred from each row's total. Parts
        that the panel lacks are added to the part `others`. The units in `exclude` have not
        reported, and those in `keep` are right although their totals seem impossible.
        """
        self.require_current()
        count, seed = check_count("draws", draws), check_count("seed", seed, 0)
        require_known_ahead(self.data, 1)
        rows = read_reported(reported, self.data, counted, others, exclude)
        memory = self.simulator.memory_before(time := self.data.time[-1] + 1)
        refuse_impossible_totals(rows, self.data, memory, as_names(keep))
        return self.given(rows, time, count, seed)

    def paths(self, times: np.ndarray, draws: int, seed: int) -> Paths:
        """Draw paths at any times, counted in usual steps."""
        return self.simulator.paths(self._params(draws), times, seed)

    def given(self, rows: Reported, time: float, draws: int, seed: int) -> Forecast:
        """Nowcast one time, counted in usual steps, for which some units have these rows."""
        require_room(self.data, draws, 1)
        with preferring(self.device):
            paths, counted = nowcast(self.simulator, self._params(CHAINS), time, rows, draws, seed)
        sizes = paths.sizes if self.data.has_amounts else None
        return Forecast.of(paths.shares, self.data, sizes=sizes, reported=rows, counted=counted)

    def score(self, data: Directions) -> Score:
        """Score the directions alone, so that the result compares with that of any other model."""
        s, toward = self._on_the_sphere(data)
        draws, units = self._draws_for(s, SCORE_DRAWS), getattr(data, "units", None)
        with preferring(self.device):
            density = directions.log_density(self.simulator, draws, s, toward, units)
        joint, pointwise = logsumexp(density.sum(axis=1)), logsumexp(density, axis=0)
        return Score(float(joint - np.log(len(density))), pointwise - np.log(len(density)))

    def has_density(self, data: Directions) -> np.ndarray:
        """A move that keeps a part at 0 has a probability of that, times a density of the rest."""
        s, toward = self._on_the_sphere(data)
        return ~np.any((s == 0) & (toward == 0), axis=0)

    def _on_the_sphere(self, data: Directions) -> tuple[Floats, Floats]:
        """Return the root shares at the start of each move, and its unit tangent vector there."""
        self._require_directions()
        check_alike(data, self.probes)
        s = np.sqrt(as_locations(data.locations, self.data)).T
        toward = np.einsum("nd,ndp->pn", data.directions, geometry.frame(data.locations))
        toward[(s == 0) & (toward < NOTHING)] = 0
        return s, toward

    def mean_direction(self, locations: Where) -> xr.DataArray:
        self._require_directions()
        x = as_locations(locations, self.data)
        s = np.sqrt(x).T
        means = self._in_order(directions.mean_moves(self.simulator, self._draws_for(s), s))
        return self.labelled(_directions(x, means), "component", "location", "axis").rename(
            "mean_direction"
        )

    def weight(self, locations: Where) -> xr.DataArray:
        s = np.sqrt(as_locations(locations, self.data)).T
        weights = self._in_order(directions.weights(self.simulator, self._draws_for(s), s))
        return self.labelled(weights, "component", "location").rename("weight")

    def predict(self, locations: Where, seed: int = 0) -> xr.DataArray:
        """A new direction for each draw and location. It is NaN where a vertex stays put."""
        self._require_directions()
        x = as_locations(locations, self.data)
        s = np.sqrt(x).T
        moves = directions.new_moves(
            self.simulator, self._draws_for(s), s, check_count("seed", seed, 0)
        )
        return self.labelled(_directions(x, moves), "location", "axis").rename("direction")

    def concentration(self, locations: Where) -> xr.DataArray:
        raise InputError("Flow has a scale for each part, and no concentration. SvMa has one.")

    def membership(self) -> xr.DataArray:
        joint = self.few_draws(SCORE_DRAWS).log_joint()
        shares = np.exp(joint - logsumexp(joint, axis=1, keepdims=True)).mean(axis=0).T
        coords = {"observation": range(len(shares)), "component": range(self.model.K)}
        return xr.DataArray(shares, coords, name="membership")

    def log_likelihood(self) -> np.ndarray:
        return logsumexp(self.log_joint(), axis=1)

    def _degeneracies(self) -> list[str]:
        if not len(wild := np.intersect1d(self.simulator.wild.units, self.data.latest[1])):
            return []
        names = listing(self.data.side.labels(self.data.units[wild]))
        return [
            f"The last row of {names} lies far from the earlier ones. The forecast allows both "
            "that it was a mistake, and that it lasts."
        ]

    def _how_to_fit_again(self) -> str:
        given = [f"K={self.model.K}"] * (self.model.K > 1)
        if self.model.season not in (None, self.data.calendar.cycle):
            given.append(f"season={self.model.season}")
        model = f"svmc.Flow({', '.join(given)})"
        return f"With this fit as `old`, fit it again: svmc.fit({model}, old.panel)"

    @staticmethod
    def observations_of(model: Flow, data: History) -> tuple[Floats, Floats]:
        """Return the shares at the start of each move, and its arc as a tangent vector."""
        steps, units = np.nonzero(data.arrivals)
        starts, ends = data.locations[data.real.ravel()], data.shares[steps + 1, units]
        return starts, arc_between(np.sqrt(starts).T, np.sqrt(ends).T).T

    @property
    def fitted_rows(self) -> Directions:
        self._require_directions()
        starts, arcs = (x[self.observations[1].any(axis=1)] for x in self.observations)
        return Directions(starts, _directions(starts, arcs.T))

    @property
    def probes(self) -> Any:
        """The watched locations, with the members of `Directions`, which needs three parts."""
        x = self.model.locations(self.data)[self.sampled.probes]
        return SimpleNamespace(locations=x, directions=0 * x[:, 1:], parts=self.data.parts)

    @cached_property
    def simulator(self) -> Simulator:
        self.require_current()
        return Simulator(self.model, self.data, self.sampled.bases)

    def _params(self, count: int | None = None) -> Params:
        """All the draws, or `count` that are evenly spaced."""
        size = self.sampled.trace.lp.size
        picks = np.linspace(0, size, count or size, endpoint=False).astype(int)
        draws = self.sampled.trace.params
        return {
            name: x.reshape(size, *x.shape[2:])[picks].astype(float) for name, x in draws.items()
        }

    def _in_order(self, draws: np.ndarray) -> np.ndarray:
        return permute(draws, self.order.reshape(-1, self.model.K))

    def _require_directions(self) -> None:
        self.require_current()
        if len(self.data.parts) == 2:
            raise InputError(
                "Two parts can only rise or fall, so they have no directions. Use forecast."
            )

    def _draws_for(self, s: np.ndarray, count: int | None = None) -> Params:
        require_memory(
            24 * (count or self.sampled.trace.lp.size) * self.model.K * s.size,
            f"Holding every draw at {s.shape[1]:,} locations",
            "Ask for fewer locations at a time.",
        )
        return self._params(count)

    def log_joint(self) -> np.ndarray:
        """Return the log density of each move with each label: (draw, component, move)."""
        real = self.simulator.real
        with jax.enable_x64(True), preferring(self.device):
            posterior = self.model.posterior(self.data, self.sampled.bases)
            found = np.asarray(compiled(_log_joint)(self._params(), posterior))
        return self._in_order(found[..., real])


def _log_joint(draws: Params, posterior: Posterior) -> Array:
    return jax.lax.map(lambda draw: posterior.log_joint(draw, posterior.fields(draw)), draws)


def _directions(x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Turn tangent vectors (..., P, n) into unit vectors (..., n, D) in the frames at `x`."""
    vectors = np.einsum("ndp,...pn->...nd", geometry.frame(x), moves)
    with np.errstate(invalid="ignore"):
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
