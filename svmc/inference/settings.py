"""The arguments of `svmc.fit` that decide the draws."""

from dataclasses import dataclass, replace
from typing import Self

from svmc.gp.basis import TOLERANCE
from svmc.support.errors import InputError, check_choice, check_count, check_positive

CHAIN_METHODS = ("auto", "threads", "vmap", "shard", "rows")


@dataclass(frozen=True)
class Settings:
    chains: int = 4
    warmup: int | None = None
    draws: int | None = None
    seed: int = 0
    sampler: str = "default"
    chain_method: str = "auto"
    precision: str = "float64"
    device: str = "auto"
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        checked: dict[str, float] = {
            "chains": check_count("chains", self.chains),
            "seed": check_count("seed", self.seed, 0),
            "tolerance": check_positive("tolerance", self.tolerance, zero=True),
        }
        if self.warmup is not None:
            checked["warmup"] = check_count("warmup", self.warmup, 0)
        if self.draws is not None:
            checked["draws"] = check_count("draws", self.draws)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        check_choice("sampler", self.sampler, ("default", "paper"))
        check_choice("chain_method", self.chain_method, CHAIN_METHODS)
        check_choice("precision", self.precision, ("float64", "float32"))
        check_choice("device", self.device, ("auto", "cpu", "gpu"))
        if self.tolerance >= 1:
            raise InputError(
                f"tolerance is a share of the variance, below 1, not {self.tolerance!r}."
            )

    def anywhere(self) -> Self:
        """Return the settings without those that say where the chains run."""
        return replace(self, chain_method="auto", device="auto")

    @property
    def joint_move(self) -> bool:
        return self.sampler == "default"

    @property
    def automatic(self) -> bool:
        """Whether the run may choose its own length, and add chains."""
        return self.warmup is None and self.draws is None
