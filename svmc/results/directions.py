"""The result of fitting a model of directions."""

import numpy as np
import xarray as xr

from svmc.data import Directions
from svmc.data.observations import RowData
from svmc.gp.process import Params
from svmc.models import DirectionModel
from svmc.models.priors import MAIN
from svmc.results import prediction, verdict
from svmc.results.findings import Finding, components, provisional, story
from svmc.results.queries import Where, rows_at
from svmc.results.rows import RowFit
from svmc.support.errors import check_count

COLLAPSE_DRAWS = 16  # of each chain, in which a collapsed field is looked for
PREDICTED_VALUES = 20_000_000  # in the posterior predictive group, at most


class DirectionFit(RowFit, of=DirectionModel):
    data: Directions
    noun = "directions"
    scores_directions = True

    def mean_direction(self, locations: Where) -> xr.DataArray:
        draws = self._components(locations, prediction.means, self.data.directions.shape[1])
        return self.labelled(draws, "component", "location", "axis").rename("mean_direction")

    def concentration(self, locations: Where) -> xr.DataArray:
        draws = self._components(locations, prediction.concentrations)
        return self.labelled(draws, "component", "location").rename("concentration")

    def predict(self, locations: Where, seed: int = 0) -> xr.DataArray:
        rows = rows_at(locations, self.model, self.data)
        rng = np.random.default_rng(check_count("seed", seed, 0))

        def draw(local: Params, block: RowData) -> np.ndarray:
            seeds, numbers = rng.integers(2**63, size=self.predictor.size), np.arange(len(block))
            return self.predictor.each_draw(prediction.new_directions, local, numbers, seeds=seeds)

        draws = self.in_blocks(rows, draw, 1, rng, per_draw=self.data.directions.shape[1])
        return self.labelled(draws, "location", "axis").rename("direction")

    def _predictive_groups(self) -> dict[str, xr.Dataset]:
        """Large data get evenly spaced draws, which keep their numbers."""
        few = self.few_draws(PREDICTED_VALUES // self.data.directions.size)
        y = few.predict(self.data).rename(location="observation")
        numbers = y["draw"] * (few.sampled.thin // self.sampled.thin)
        return {"posterior_predictive": y.assign_coords(draw=numbers).to_dataset(name="y")}

    def _degeneracies(self) -> list[str]:
        notes, few = verdict.tied_components(self.watched["nu"]), self.thinned(COLLAPSE_DRAWS)
        if (main := few.predictor.declared.main) is None:
            return notes
        fields = few.predictor.local(self.probes, None)[MAIN]
        return notes + verdict.collapsed_fields(fields, main.mean)

    def story(self) -> list[Finding]:
        return story.of_directions(self)

    def paragraphs(self) -> list[Finding]:
        return provisional(components.describe(self), self.status)
