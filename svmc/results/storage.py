"""The file of a saved fit: NetCDF groups, with JSON for what is not an array, and no pickle.

Beside ArviZ's groups, `data` has what was fitted, `sampler` the raw draws, `basis0`, `basis1`, ...
the bases, and `mode0`, `mode1`, ... the draws of each of several modes. The attribute `definition`
has the model's version and the names of its terms, so that reading needs none of the model's code.
A change to any meaning needs a new `FORMAT` and a step in `migrations`.
"""

import io
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from svmc.geometry import Floats
from svmc.gp.basis import Basis
from svmc.inference.driver import Draws
from svmc.inference.mcmc.run import Dropped
from svmc.inference.modes.status import Mode
from svmc.inference.state import Trace
from svmc.models import Model
from svmc.models.definition import Definition
from svmc.models.encoding import UndefinedModel, model_from_json, to_json
from svmc.models.posterior import Watched
from svmc.results import migrations
from svmc.results.groups import SLASH
from svmc.results.migrations import Arrays, Contents
from svmc.results.saved_data import SavedData
from svmc.results.weighing import Matched
from svmc.support.errors import InputError
from svmc.support.files import atomic

FORMAT = 4
Kind = TypeVar("Kind", bound="Stored")


@dataclass(frozen=True, eq=False, repr=False)
class Stored:
    """All that a fit holds, and that its file does."""

    model: Model
    data: Any  # as the model accepted them
    record: dict[str, Any]
    definition: Definition
    observations: tuple[Floats, Floats]  # the locations, and what was observed there
    sampled: Draws
    order: np.ndarray  # the sampler's label of each reported component: (chain, draw, K)
    matched_modes: tuple[Matched, ...]  # a lone mode may be left out, and is then diagnosed again

    def as_a(self, kind: type[Kind]) -> Kind:
        return kind(*(getattr(self, field.name) for field in fields(self)))


def write(path: str | Path, stored: Stored, arviz_groups: dict[str, xr.Dataset]) -> None:
    draws, data = stored.sampled, SavedData.of(stored.data)
    attributes = {
        "svmc_format": FORMAT,
        "model": to_json(stored.model),
        "definition": to_json(stored.definition._asdict()),
        "record": to_json(stored.record),
        "warmup": draws.warmup,
        "thin": draws.thin,
        "trusted": int(draws.trusted),
        "dropped_chains": json.dumps([each._asdict() for each in draws.dropped]),
    }
    labels = np.frombuffer(to_json(data.labels).encode(), np.uint8)
    groups = {
        "/": xr.Dataset(attrs=attributes),
        **arviz_groups,
        "data": _dataset(data.arrays | {"labels": labels}),
        "sampler": _dataset(_flat(draws.trace) | {"order": stored.order, "probes": draws.probes}),
        **{f"basis{s}": _dataset(basis._asdict()) for s, basis in enumerate(draws.bases)},
    }
    several = stored.matched_modes if len(stored.matched_modes) > 1 else ()
    for m, (mode, order) in enumerate(several):
        about = json.dumps({name: x for name, x in mode._asdict().items() if name != "trace"})
        groups[f"mode{m}"] = _dataset(_flat(mode.trace) | {"order": order}).assign_attrs(
            about=about
        )
    buffer = io.BytesIO()  # HDF5 copes badly with a disk that fills under it
    xr.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf")
    with atomic(path) as file:
        file.write(buffer.getbuffer())


def read(path: str | Path) -> Stored:
    if not Path(path).is_file():
        raise InputError(f"There is no saved fit at {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if (version := tree.attrs["svmc_format"]) > FORMAT:
                raise InputError(
                    f"{path} has format {version}, and this svmc reads up to {FORMAT}. Upgrade it."
                )
            contents = Contents(
                attributes={str(name): value for name, value in tree.attrs.items()},
                groups={name: _arrays(group) for name, group in tree.children.items()},
                modes=[json.loads(x.attrs["about"]) for x in _numbered(tree.children, "mode")],
            )
        return _unpack(migrations.up_to_date(contents))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is cut off, damaged, or not a fit that svmc saved.") from error


def _unpack(contents: Contents) -> Stored:
    attributes, groups, modes = contents
    sampler, arrays = groups["sampler"], dict(groups["data"])
    labels = json.loads(arrays.pop("labels").tobytes())
    draws = Draws(
        trace=_trace(sampler),
        bases=tuple(Basis(**each) for each in _numbered(groups, "basis")),
        probes=sampler["probes"],
        warmup=int(attributes["warmup"]),
        thin=int(attributes["thin"]),
        dropped=tuple(Dropped(**each) for each in json.loads(attributes["dropped_chains"])),
        trusted=bool(attributes["trusted"]),
    )
    several = (
        Matched(Mode(_trace(own), tuple(about.pop("chains")), **about), own["order"])
        for own, about in zip(_numbered(groups, "mode"), modes, strict=True)
    )
    try:
        model = model_from_json(attributes["model"])
    except InputError as error:
        model = UndefinedModel(sampler["order"].shape[-1], attributes["model"], str(error))
    return Stored(
        model=model,
        data=SavedData(arrays, labels).restored(),
        record=json.loads(attributes["record"]),
        definition=Definition(**json.loads(attributes["definition"])),
        observations=(groups["constant_data"]["x"], groups["observed_data"]["y"]),
        sampled=draws,
        order=sampler["order"],
        matched_modes=tuple(several),
    )


def _numbered(groups: Any, prefix: str) -> list:
    return [groups[f"{prefix}{i}"] for i in range(sum(name.startswith(prefix) for name in groups))]


def _dataset(arrays: Arrays) -> xr.Dataset:
    named = {name.replace("/", SLASH): x for name, x in arrays.items()}
    return xr.Dataset({k: ([f"{k}_{i}" for i in range(x.ndim)], x) for k, x in named.items()})


def _arrays(group: xr.DataTree) -> Arrays:
    return {str(name).replace(SLASH, "/"): x.values for name, x in group.data_vars.items()}


def _flat(trace: Trace) -> Arrays:
    """Put each array under a name such as `params.nu`."""
    sections = {"params": trace.params, "stats": trace.stats, **trace.watched._asdict()}
    flat = {f"{title}.{name}": x for title in sections for name, x in sections[title].items()}
    return flat | {"lp": trace.lp}


def _trace(flat: Arrays) -> Trace:
    def section(title: str) -> Arrays:
        names = [name for name in flat if name.startswith(f"{title}.")]
        return {name.partition(".")[2]: flat[name] for name in names}

    watched = Watched(*map(section, Watched._fields))
    return Trace(section("params"), watched, flat["lp"], section("stats"))
