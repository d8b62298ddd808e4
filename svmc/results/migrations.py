"""From what a file of an earlier format holds to what today's does, one format at a time.

These steps read only the file. None of them knows how any model is defined today.
"""

import json
from typing import Any, NamedTuple

import numpy as np

from svmc.data.form import Form
from svmc.data.side import NO_SIDE_TABLE
from svmc.inference.matching import permute
from svmc.periods import Calendar, read_periods
from svmc.support.errors import InputError
from svmc.support.notes import Notes

Arrays = dict[str, np.ndarray]


class Contents(NamedTuple):
    attributes: dict[str, Any]
    groups: dict[str, Arrays]
    modes: list[dict[str, Any]]  # the diagnostics and the share of each of several modes


def up_to_date(contents: Contents) -> Contents:
    for step in (_from_format_1, _from_format_2, _from_format_3)[contents[0]["svmc_format"] - 1 :]:
        step(contents)
    return contents


def _from_format_1(contents: Contents) -> None:
    """Format 1 has the log weights and z at the watched locations, and standardised scales."""
    old, kernels = (
        contents.groups["sampler"],
        json.loads(contents.attributes["model"]).get("kernel"),
    )
    params = ("nu", "logit", "mean", "field", "omega", "sigma")
    new = {name: old[name] for name in ("order", "probes", "lp")}
    new |= {f"params.{name}": old[name] for name in params if name in old}
    new |= {f"stats.{k}": x for k, x in old.items() if k.endswith(("acceptance", "leapfrogs"))}

    z = old["probe_z"].astype(float)
    new["components.mean_direction"] = (z / np.linalg.norm(z, axis=-2, keepdims=True)).mT
    new["components.weight"] = np.exp(old["probe_log_weight"])
    new["components.nu"] = old["nu"][..., None]
    for name in old.keys() & {"omega", "sigma"}:
        priors = [kernel[name] for kernel in np.ravel(kernels)]
        pairs = [(x["median"], x["spread"]) if isinstance(x, dict) else (x, 0) for x in priors]
        median, spread = np.transpose(pairs)
        scale = median * np.exp(spread * old[name])
        if scale.shape[-1] == old["order"].shape[-1]:
            new[f"components.{name}"] = scale[..., None]
        else:
            new[f"shared.{name}"] = scale
    contents.groups["sampler"] = new


def _from_format_2(contents: Contents) -> None:
    """Format 2 does not say whether several modes passed, which followed by this rule."""
    attributes = contents.attributes
    sound = [mode for mode in contents.modes if mode["rhat"] <= 1.05 and mode["ess"] >= 100]
    ess, share = (sum(mode[name] for mode in sound) for name in ("ess", "share"))
    attributes["trusted"] = ess >= 400 and share >= 0.8
    attributes.setdefault("dropped_chains", "[]")
    # Format 3 gave the first version of Flow a name of its own.
    attributes["model"] = attributes["model"].replace('"Flow"', '"FlowOfFormat2"')


def _from_format_3(contents: Contents) -> None:
    """Format 3 has no definition of the model, and a group for each kind of data."""
    attributes, groups, _ = contents
    is_second_flow = json.loads(attributes["model"])["class"] == "Flow"
    attributes["model"] = attributes["model"].replace('"FlowOfFormat2"', '"Flow"')
    terms = _term_names(groups) if "history" in groups else {}
    definition = {"version": 2 if is_second_flow else 1, "terms": terms, "checksum": None}
    attributes["definition"] = json.dumps(definition)
    arrays, labels = _data(groups)
    labels["parts"] = json.loads(attributes["parts"])
    labels["side"] = (
        _decoded(groups["side"]["table"]) if "side" in groups else NO_SIDE_TABLE.saved()
    )
    groups["data"] = arrays | {"labels": np.frombuffer(json.dumps(labels).encode(), np.uint8)}


def _term_names(groups: dict[str, Arrays]) -> dict[str, list[str]]:
    """The sampler's draws have no names, but ArviZ's group has the same numbers by name."""
    sampler = groups["sampler"]
    names = {x.tobytes(): name for name, x in groups["posterior"].items() if "." in name}
    terms = {}
    for key, draws in sampler.items():
        section, _, parameter = key.partition(".")
        if section in ("components", "shared") and draws.size:
            draws = permute(draws, sampler["order"]) if section == "components" else draws
            entries = [names.get(x.tobytes(), "") for x in np.moveaxis(draws, -1, 0)]
            if all(entries):
                terms[parameter] = entries
    return terms


def _data(groups: dict[str, Arrays]) -> tuple[Arrays, dict[str, Any]]:
    if "history" in groups:
        return _panel(groups["history"])
    if "columns" in groups:
        arrays = dict(groups["columns"])
        return arrays, {"kind": "observations", "columns": _decoded(arrays.pop("labels"))}
    observed = groups.get("directions", groups["observed_data"])
    arrays = {"locations": groups["constant_data"]["x"], "directions": observed["y"]}
    if "moves" not in groups:
        return arrays, {"kind": "directions"}
    units, dropped = _decoded(groups["moves"]["labels"])
    arrays["distance"] = groups["moves"]["distance"]
    return arrays, {"kind": "moves", "units": units, "dropped": dropped}


def _panel(history: Arrays) -> tuple[Arrays, dict[str, Any]]:
    (units, periods), amounts = _decoded(history["labels"]), history["amounts"]
    row_period, row_unit = np.nonzero(~np.isnan(amounts[..., 0]))
    arrays = {"row_unit": row_unit, "row_period": row_period}
    arrays["amounts"] = amounts[row_period, row_unit]
    labels = {"kind": "panel", "units": units, "periods": periods, "notes": [], "dropped": []}
    labels["form"] = Form(*_decoded(history["form"]) if "form" in history else ())._asdict()
    saved = history.get("calendar")
    labels["calendar"] = _calendar(periods).saved() if saved is None else _decoded(saved)
    return arrays, labels


def _calendar(periods: list) -> Calendar:
    """Format 2 has only the periods' names, in order. Names in doubt are taken as evenly spaced."""
    notes = Notes(quiet=True)
    try:
        with notes.raising_doubts():
            calendar, _ = read_periods(periods, notes, "", None)
    except InputError:
        return Calendar.even(tuple(periods))
    return calendar if list(calendar.periods) == periods else Calendar.even(tuple(periods))


def _decoded(text: np.ndarray) -> Any:
    return json.loads(text.tobytes())
