"""When a run that chooses its own length stops, warms up again, or searches for further modes."""

import math
from dataclasses import dataclass

from svmc.inference.diagnostics import MIN_ESS
from svmc.inference.modes.shares import NEGLIGIBLE, NOTABLE
from svmc.inference.modes.status import MODE_ESS, FoundModes, mostly_sound
from svmc.inference.settings import Settings

# Lengths are in sweeps of each chain since warm-up.
FIRST_CHECK = 500  # R-hat seldom comes down to 1.01 any sooner
CHECK_SPACING = 125  # checks fall on multiples of this
GROWTH = 1.2  # from one check to the next, so that a run overshoots by at most a fifth
GROWTH_WITH_MODES = 2.0  # since weighing modes at a check is costly
BUDGET = 16_000  # for the chains that were asked for. Added chains share it.
PATIENCE = 4000  # before which the ESS is too noisy a guide to what the budget would give
RESTARTS = (500, 2000)  # after which slow chains are tuned again, on their draws so far
SEARCHES = 2  # for further modes, at most
NEW_SHARE = 0.1  # of the mass that a search must find, for another to be worth its time


@dataclass(frozen=True)
class Stopping:
    """The rules for a run that has come this far."""

    settings: Settings
    sweeps: int
    chains: int
    restarts: int
    searches: int

    @property
    def budget(self) -> int:
        shared = BUDGET * self.settings.chains // self.chains
        return shared - shared % CHECK_SPACING

    @property
    def may_give_up(self) -> bool:
        return self.sweeps >= min(PATIENCE, self.budget)

    def should_search(self, has_several_modes: bool, new_share: float) -> bool:
        """A second mode, however light, shows that there are modes to miss."""
        may_search = self.settings.automatic and self.searches < SEARCHES
        return may_search and has_several_modes and new_share > NEW_SHARE

    def should_restart(self, found: FoundModes) -> bool:
        """Warm-up tunes the chains again, and shares them out among the modes anew."""
        if not self.settings.automatic or self.settings.chains == 1:
            return False
        if self.restarts == len(RESTARTS):
            return False
        has_a_slow_mode = len(found.modes) > 1 and not mostly_sound(found.modes)
        is_slow = has_a_slow_mode or not found.ess >= MODE_ESS
        mixes_slowly = is_slow and self.sweeps >= RESTARTS[self.restarts]
        lacks_an_rhat = any(len(mode.chains) == 1 and mode.share >= NOTABLE for mode in found.modes)
        wastes_a_chain = found.modes[-1].share < NEGLIGIBLE
        return mixes_slowly or (lacks_an_rhat and not found.trusted) or wastes_a_chain

    def should_stop(self, found: FoundModes) -> bool:
        has_passed = found.trusted or (self.settings.chains == 1 and found.ess >= MIN_ESS)
        ess_at_budget = found.ess * self.budget / self.sweeps
        is_hopeless = self.may_give_up and not ess_at_budget >= MIN_ESS / 2
        return has_passed or is_hopeless or self.sweeps >= self.budget

    def next_check(self, found: FoundModes) -> int:
        growth = GROWTH if len(found.modes) == 1 else GROWTH_WITH_MODES
        return min(CHECK_SPACING * math.ceil(growth * self.sweeps / CHECK_SPACING), self.budget)
