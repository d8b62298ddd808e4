"""The file format: NetCDF groups, with JSON for what is not an array, and no pickle.

Beside ArviZ's groups, `sampler` has the raw draws, `basis0`, `basis1`, ... the bases, `mode0`,
`mode1`, ... the draws of each of several modes, `moves` what only `Moves` have, `history`
the panel of a Flow, `side` what was joined to a panel, and `directions` or `columns` the data of
any other model that is not of directions.
A change to any meaning needs a new `FORMAT` and a step in `migrations`.
"""

import io
import json
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from svmc.data import Directions, Moves
from svmc.data.form import Form
from svmc.data.history import History
from svmc.data.observations import Observations, Rows
from svmc.data.periods import Calendar
from svmc.data.periods.format2 import Format2Calendar
from svmc.data.side import NO_SIDE_TABLE, SideTable, side_table_of
from svmc.errors import InputError
from svmc.files import atomic
from svmc.gp.basis import Basis
from svmc.inference.driver import Draws
from svmc.inference.mcmc.run import Dropped
from svmc.inference.modes.status import Mode
from svmc.inference.state import Trace
from svmc.models import DirectionModel, Model
from svmc.models.encoding import model_from_json, to_json
from svmc.models.posterior import Watched
from svmc.results import migrations
from svmc.results.weighing import Matched

FORMAT = 3


class Stored(NamedTuple):
    model: Model
    data: Rows | History
    record: dict[str, Any]
    draws: Draws
    order: np.ndarray
    several: tuple[Matched, ...]


def _dataset(arrays: dict[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset({k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in arrays.items()})


def _bytes(labels: dict | list) -> np.ndarray:
    return np.frombuffer(to_json(labels).encode(), np.uint8)


def _flat(trace: Trace) -> dict[str, np.ndarray]:
    """Each array under a name such as `params.nu`."""
    sections = {"params": trace.params, "stats": trace.stats, **trace.watched._asdict()}
    flat = {f"{title}.{name}": x for title in sections for name, x in sections[title].items()}
    return flat | {"lp": trace.lp}


def _trace(flat: dict[str, np.ndarray]) -> Trace:
    def section(title: str) -> dict[str, np.ndarray]:
        names = [name for name in flat if name.startswith(f"{title}.")]
        return {name.partition(".")[2]: flat[name] for name in names}

    watched = Watched(*map(section, Watched._fields))
    return Trace(section("params"), watched, flat["lp"], section("stats"))


def write(path: str | Path, stored: Stored, arviz_groups: dict[str, xr.Dataset]) -> None:
    model, data, record, draws, order, several = stored
    attributes = {
        "svmc_format": FORMAT,
        "model": to_json(model),
        "record": to_json(record),
        "parts": json.dumps(data.parts),
        "warmup": draws.warmup,
        "thin": draws.thin,
        "trusted": int(draws.trusted),
        "dropped_chains": json.dumps([each._asdict() for each in draws.dropped]),
    }
    groups = {"/": xr.Dataset(attrs=attributes), **arviz_groups}
    groups["sampler"] = _dataset(_flat(draws.trace) | {"order": order, "probes": draws.probes})
    groups |= {f"basis{s}": _dataset(basis._asdict()) for s, basis in enumerate(draws.bases)}
    for m, (mode, own_order) in enumerate(several):
        about = {k: value for k, value in mode._asdict().items() if k != "trace"}
        own = _dataset(_flat(mode.trace) | {"order": own_order})
        groups[f"mode{m}"] = own.assign_attrs(about=json.dumps(about))
    if isinstance(data, Observations):  # numbered, since a user's names may clash with the axes'
        columns = {f"column{j}": x for j, x in enumerate(data.columns.values())}
        groups["columns"] = _dataset(columns | {"labels": _bytes(list(data.columns))})
    if isinstance(data, Directions) and not isinstance(model, DirectionModel):
        groups["directions"] = _dataset({"y": data.directions})
    if isinstance(data, Moves):
        labels = _bytes([data.units.tolist(), data.dropped.values.tolist()])
        groups["moves"] = _dataset({"distance": data.distance, "labels": labels})
    if isinstance(data, History):
        labels = _bytes([data.units.tolist(), data.periods])
        arrays = {"amounts": data.amounts, "labels": labels, "form": _bytes(list(data.form))}
        if calendar := data.calendar.saved():
            arrays["calendar"] = _bytes(calendar)
        groups["history"] = _dataset(arrays)
    if side := side_table_of(data).saved():
        groups["side"] = _dataset({"table": np.frombuffer(side, np.uint8)})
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
            return _unpack(tree.load())
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is cut off, damaged, or not a fit that svmc saved.") from error


def _arrays(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    return {str(name): array.values for name, array in tree[group].data_vars.items()}


def _data(tree: xr.DataTree) -> Rows | History:
    parts, side = json.loads(tree.attrs["parts"]), NO_SIDE_TABLE
    if "side" in tree:
        side = SideTable.restored(_arrays(tree, "side")["table"].tobytes())
    if "history" in tree:
        history = _arrays(tree, "history")
        units, periods = json.loads(history["labels"].tobytes())
        units, periods = np.array(units, object), tuple(periods)
        calendar: Calendar = Format2Calendar.even(periods)
        if "calendar" in history:
            calendar = Calendar.restored(periods, json.loads(history["calendar"].tobytes()))
        form = Form(*json.loads(history["form"].tobytes())) if "form" in history else Form()
        amounts = history["amounts"]
        return History(
            tuple(parts), periods, units, amounts, calendar=calendar, side=side, form=form
        )
    if "columns" in tree:
        columns = _arrays(tree, "columns")
        names = json.loads(columns["labels"].tobytes())
        return Observations({name: columns[f"column{j}"] for j, name in enumerate(names)})
    directions = _arrays(tree, "directions" if "directions" in tree else "observed_data")["y"]
    rows = (_arrays(tree, "constant_data")["x"], directions)
    if "moves" not in tree:
        return Directions(*rows, parts=parts)
    moves = _arrays(tree, "moves")
    units, dropped = json.loads(moves["labels"].tobytes())
    dropped = pd.DataFrame(dropped, columns=["unit", "reason"])
    return Moves(*rows, moves["distance"], units, dropped, parts=parts, side=side)


def _unpack(tree: xr.DataTree) -> Stored:
    model, data, arrays = model_from_json(tree.attrs["model"]), _data(tree), partial(_arrays, tree)
    sampler = arrays("sampler")
    if tree.attrs["svmc_format"] == 1:
        sampler = migrations.from_format_1(sampler, model)
    if tree.attrs["svmc_format"] <= 2:
        model = migrations.model_from_format_2(model)
    trace, order, probes = _trace(sampler), sampler["order"], sampler["probes"]
    count = sum(name.startswith("basis") for name in tree.children)
    bases = tuple(Basis(**arrays(f"basis{s}")) for s in range(count))
    left = tuple(Dropped(**each) for each in json.loads(tree.attrs.get("dropped_chains", "[]")))
    draws = Draws(trace, bases, probes, int(tree.attrs["warmup"]), int(tree.attrs["thin"]), left)
    several: list[Matched] = []
    while (group := f"mode{len(several)}") in tree:
        mode = Mode(_trace(arrays(group)), **json.loads(tree[group].attrs["about"]))
        several.append(Matched(mode._replace(chains=tuple(mode.chains)), arrays(group)["order"]))
    saved = tree.attrs.get("trusted")
    trusted = (
        migrations.trusted_by_format_2([mode for mode, _ in several])
        if saved is None
        else bool(saved)
    )
    draws = draws._replace(trusted=trusted)
    return Stored(model, data, json.loads(tree.attrs["record"]), draws, order, tuple(several))
