"""From what a file of an earlier format holds to what today's does."""

import numpy as np

from svmc.gp.kernels import SCALES, Scale
from svmc.inference.modes.status import Mode
from svmc.models import Flow, FlowOfFormat2, Model

FORMAT_1_PARAMS = ("nu", "logit", "mean", "field", *SCALES)


def from_format_1(old: dict[str, np.ndarray], model: Model) -> dict[str, np.ndarray]:
    """Format 1 has the log weights and z at the probes, in place of what is watched."""
    new = {name: old[name] for name in ("order", "probes", "lp")}
    new |= {f"params.{name}": old[name] for name in FORMAT_1_PARAMS if name in old}
    new |= {f"stats.{k}": x for k, x in old.items() if k.endswith(("acceptance", "leapfrogs"))}

    z = old["probe_z"].astype(float)
    new["components.mean_direction"] = (z / np.linalg.norm(z, axis=-2, keepdims=True)).mT
    new["components.weight"] = np.exp(old["probe_log_weight"])
    new["components.nu"] = old["nu"][..., None]
    for name in set(SCALES) & set(old):
        scale = Scale.of(model.kernels, name).at(old[name])
        if scale.shape[-1] == model.K:
            new[f"components.{name}"] = scale[..., None]
        else:
            new[f"shared.{name}"] = scale
    return new


def model_from_format_2(model: Model) -> Model:
    """Format 2's Flow had other terms, and its draws mean nothing to today's."""
    return FlowOfFormat2(model.K, model.kernel) if isinstance(model, Flow) else model


def trusted_by_format_2(modes: list[Mode]) -> bool:
    """That format does not record the outcome, which followed from the modes by this rule."""
    sound = [mode for mode in modes if mode.sound]
    return sum(mode.ess for mode in sound) >= 400 and sum(mode.share for mode in sound) >= 0.8
