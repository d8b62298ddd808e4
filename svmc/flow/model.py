"""Flow: whole moves, direction and distance together, through all periods."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from svmc.data.history import History
from svmc.flow.blocks import ALL_UNITS_SPREAD, EFFECTS, Blocks
from svmc.flow.design import Design, Grid, design
from svmc.flow.effects import Effects, GrowthEffects, Observed
from svmc.flow.terms import prior_of
from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray, Scale
from svmc.models.base import Kernels, Model
from svmc.models.defaults import rounded, spread_of
from svmc.models.priors import (
    Amplitude,
    GaussianProcess,
    Normal,
    PeriodEffects,
    Priors,
    Regression,
    Unoptimised,
)
from svmc.support.errors import InputError, check_positive

# The entries that the sampler's metric may have for the shocks, with each other and with the drift:
# a fixed number, or so many for each value in the data. More would cost more than the likelihood.
METRIC_ENTRIES, ENTRIES_PER_VALUE = 3_000_000, 80
LEAST_FREEDOM = 4  # with less, a few steady units would give all the others far too long tails


@dataclass(frozen=True, repr=False)
class Flow(Model):
    """A mixture of K Student-t distributions of a unit's next move.

    Its mean is a lasting drift, plus the period's shock, plus terms in the past of the unit and of
    the panel. `density` has the likelihood, `terms` the terms, and `blocks` the features.
    Where the rows are amounts, the `growth` of each unit's total has a like model.

    `season` is the number of periods in a cycle. `None` takes it from the calendar, and 1 is none.
    """

    K: int = 1
    kernel: Kernels = None
    season: float | None = None

    density_version: ClassVar[int] = 4
    most_functions: ClassVar[int] = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        if (
            self.season is not None
            and check_positive("season", self.season) < 2
            and self.season != 1
        ):
            raise InputError(
                f"season is the number of periods in a cycle, or 1 for none, not {self.season!r}."
            )

    def design(self, data: History | Design) -> Design:
        return design(data, self.season)

    def prior(self, data: History | Design) -> Priors:
        """The data are a `History`, or the `Design` of a shard of one."""
        made = self.design(data)
        K, P = self.K, len(made.history.parts)
        typical, terms = made.predictors.typical, made.predictors.terms
        common = typical.common_move / typical.move
        logits = int(K > 1)  # for each component; a lone one needs none
        priors: Priors = {
            # Each part's lasting drift, and then the logit, as smooth functions of the level.
            "field": GaussianProcess(self.kernels, mean=np.zeros((K, P + logits))),
            "field_amplitude": Amplitude((1,), "field", range(P), 0.6, 0.7),
            "weight_amplitude": Amplitude((logits,), "field", range(P, P + 1), 1.0, 0.5),
            # The constants, and the shape of a move.
            "drift_all_units": Normal((K, P, 1), sd=0.4 * common),
            "logit": Normal((K, logits, 1)),
            "log_scale": Normal((K, P, 1)),
            # EM holds most period effects at 0, and would put them down to `along`.
            "log_along": Unoptimised((K, 1, 1), sd=0.7, mean=-1.0),
            "log_freedom": Normal((K, 1, 1), mean=0.5),
        }
        if "zero" in terms:
            priors["zero_odds"] = Normal((1, P, 1), sd=2.0)
        if "no_change" in terms:
            priors["no_change_odds"] = Normal((1, 1, 1), sd=2.0, mean=-4.0)
        for regression, named in terms.items():
            mean, sd = np.reshape([prior_of(regression, term) for term in named], (-1, 2)).T
            components = K if regression in ("mean", "log_scale") else 1
            priors[f"{regression}_coefficients"] = Normal((components, len(named)), sd, mean)
        priors |= self._drift("drift", made, (K, P), common)
        if len(made.history.units) > 1:  # or a period's effects could not be told from its noise
            priors |= self._period_effects(made, common)
        return priors | self._growth(made)

    def _drift(self, name: str, made: Design, shape: tuple[int, int], common: np.ndarray) -> Priors:
        if not (blocks := Blocks.of(name, made.predictors, self.K)).names:
            return {}
        features, by_unit = np.vstack(blocks.leading(made.rows)), made.by_unit(blocks.fixed)
        return {
            name: Regression((*shape, len(blocks.owners)), features, by_unit=by_unit),
            f"{name}_amplitude": blocks.amplitudes(common),
        }

    def _shock(self, name: str, made: Design, shape: tuple[int, int], common: np.ndarray) -> Priors:
        (T, width), blocks = made.grid.real.shape, Blocks.of(name, made.predictors, self.K)
        features = np.vstack(blocks.leading(made.rows)).reshape(-1, T, width).swapaxes(0, 1)
        drifts = len(Blocks.of("drift", made.predictors, self.K).owners)
        counts, axes = np.arange(1, len(blocks.owners) + 1), self.K * len(made.history.parts)
        entries = T * axes**2 * counts * (counts + self.most_functions + drifts)
        values = axes * Grid.of(made.history).real.size  # in all the shards together
        affordable = max(METRIC_ENTRIES, ENTRIES_PER_VALUE * values)
        effects = PeriodEffects(
            (T, *shape, len(blocks.owners)),
            features,
            leading=max(int(np.sum(entries <= affordable)), sum(blocks.own.values())),
            by_unit=made.by_unit(blocks.fixed),
        )
        return {name: effects, f"{name}_amplitude": blocks.amplitudes(common)}

    def _growth(self, made: Design) -> Priors:
        if not (typical := made.predictors.typical.growth):
            return {}
        common, P = np.full((1, 1), typical.common_move / typical.move), len(made.history.parts)
        swing_sd = np.repeat([0.3, 0.4 * common.item()], P) / np.sqrt(P)
        priors: Priors = {
            "growth_drift_all_units": Normal((1, 1, 1), sd=0.7 * common),
            "growth_log_scale": Normal((1, 1, 1)),
            "growth_log_freedom": Normal((1, 1, 1), mean=0.5),
            "swing_coefficients": Normal((1, 2 * P), swing_sd),
            **self._drift("growth_drift", made, (1, 1), common),
        }
        if len(made.history.units) == 1:
            return priors
        return priors | self._shock("growth_shock", made, (1, 1), common)

    def _period_effects(self, made: Design, common: np.ndarray) -> Priors:
        (T, width), K, P = made.grid.real.shape, self.K, len(common)
        priors = self._shock("shock", made, (K, P), common)

        def on_all_units(name: str, shape: tuple[int, int], median: float) -> Priors:
            amplitude = Amplitude((1,), name, range(shape[-1]), median, ALL_UNITS_SPREAD)
            effects = PeriodEffects((T, *shape, 1), np.ones((T, 1, width)))
            return {name: effects, f"{name}_amplitude": amplitude}

        priors |= on_all_units("period_log_scale", (K, P + (K > 1)), median=0.2)  # and the logit
        if "zero" in made.predictors.terms:
            priors |= on_all_units("period_zero_odds", (1, P), median=1.0)
        return priors

    @staticmethod
    def likelihood(**values: AnyArray) -> Effects:
        """Values are (..., component, part, unit), or broadcast to that."""
        field, P = values["field"], values["log_scale"].shape[-2]
        xp = field.__array_namespace__()
        period_log_scale = values.get("period_log_scale", xp.zeros_like(field[..., :1]))
        logit = values["logit"] + field[..., P:, :] + period_log_scale[..., P:, :]
        zero_odds, suffix = values.get("zero_odds"), "_coefficients"
        growth = None
        if "growth_log_scale" in values:
            growth = GrowthEffects(
                drift=values["growth_drift_all_units"] + values.get("growth_drift", 0),
                shock=values.get("growth_shock", 0),
                log_scale=values["growth_log_scale"],
                freedom=LEAST_FREEDOM + xp.exp(values["growth_log_freedom"]),
            )
        return Effects(
            logit=logit.sum(axis=-2, keepdims=True),
            drift=field[..., :P, :] + values["drift_all_units"] + values.get("drift", 0),
            shock=values.get("shock", 0),
            log_scale=values["log_scale"] + period_log_scale[..., :P, :],
            along=xp.exp(values["log_along"]),
            freedom=LEAST_FREEDOM + xp.exp(values["log_freedom"]),
            zero_odds=None if zero_odds is None else zero_odds + values.get("period_zero_odds", 0),
            no_change_odds=values.get("no_change_odds"),
            coefficients={k.removesuffix(suffix): x for k, x in values.items() if suffix in k},
            growth=growth,
        )

    def in_words(self) -> list[str]:
        return [
            "move ~ Student-t(mean, scale), with probabilities for zeros and for no change",
            "mean = season + drift + period's shock + terms in the unit's past and the panel's",
            "log scale = part's level + period's effect + terms in the unit's past",
            f"drift ~ GP(0, {' or '.join(map(repr, self.kernels))}) times a learned amplitude",
            "growth of a unit's total, if it has one: alike, given the move of its shares",
        ]

    def accept(self, data: object) -> History:
        return History.of(data)

    def observe(self, data: History | Design) -> Observed:
        return self.design(data).observed

    def term_names(self, data: History | Design) -> dict[str, list[str]]:
        predictors = self.design(data).predictors
        names = {
            f"{regression}_coefficients": [f"{regression}.{term}" for term in terms]
            for regression, terms in predictors.terms.items()
        }
        if predictors.typical.growth:
            parts = self.design(data).history.parts
            swings = [f"growth.with_{x}_move.{part}" for x in ("own", "common") for part in parts]
            names["swing_coefficients"] = swings
        for effect in EFFECTS if predictors.typical.growth else EFFECTS[:2]:
            blocks = Blocks.of(effect, predictors, self.K)
            names[effect] = [blocks.names[owner] for owner in blocks.owners]
            names[f"{effect}_amplitude"] = [f"{effect}.{name}.amplitude" for name in blocks.names]
        return names

    def locations(self, data: History | Design) -> np.ndarray:
        return self.design(data).levels.T ** 2

    def row_numbers(self, data: History, shards: int) -> np.ndarray:
        return self.design(data).grid.row_numbers(shards)

    def shard(self, data: History, index: int, shards: int) -> Design:
        """Every shard has some of the units in each period."""
        return self.design(data).shard(index, shards)

    def further_bases(self, data: History, tolerance: float) -> tuple[Basis, ...]:
        """There are none, and declaring the priors to see that would compute every feature."""
        return ()

    def coordinates(self, locations: np.ndarray) -> np.ndarray:
        return np.sqrt(locations)

    def resolve(self, data: History) -> Self:
        spread = spread_of(self.coordinates(self.locations(data)))
        model = self.with_omega(rounded(spread) or 1.0)
        if Scale.of(model.kernels, "omega").learned:
            raise InputError(
                "Flow learns its fields' amplitudes, but not omega. Give omega as a number, "
                "and compare values with svmc.backtest."
            )
        return model.with_learned_amplitudes().updated(season=self.season or data.calendar.cycle)
