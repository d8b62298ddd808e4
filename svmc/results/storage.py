"""The file format: NetCDF groups, with JSON for what is not an array, and no pickle.

Beside ArviZ's groups, `sampler` has the raw draws, `basis0`, `basis1`, ... the bases, and `moves`
what only `Moves` have. A change to any meaning needs a new `FORMAT` and a migration in `read`.
"""

import io
import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from svmc import models
from svmc.data import Directions, Moves
from svmc.errors import InputError
from svmc.files import atomic
from svmc.gp import kernels
from svmc.gp.basis import Basis
from svmc.inference.sample import Draws

FORMAT = 1


class Stored(NamedTuple):
    model: models.Model
    data: Directions
    record: dict[str, Any]
    draws: Draws
    order: np.ndarray


def _encode(value: Any) -> Any:
    if not is_dataclass(value):
        return value.item() if isinstance(value, np.generic) else str(value)
    arguments = {f.name: getattr(value, f.name) for f in fields(value) if f.init}
    return {"class": type(value).__name__, **arguments}


def _decode(entry: dict[str, Any]) -> Any:
    bases = (models.Model, kernels.Kernel, kernels.LogNormal)
    known = vars(kernels) | vars(models)
    kind = known[entry.pop("class")]
    if not (isinstance(kind, type) and issubclass(kind, bases)):
        raise KeyError(kind)
    return kind(**entry)


def _dataset(arrays: dict[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset({k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in arrays.items()})


def write(path: str | Path, stored: Stored, arviz_groups: dict[str, xr.Dataset]) -> None:
    model, data, record, draws, order = stored
    attributes = {
        "svmc_format": FORMAT,
        "model": json.dumps(model, default=_encode),
        "record": json.dumps(record, default=_encode),
        "parts": json.dumps(data.parts),
        "warmup": draws.warmup,
        "thin": draws.thin,
    }
    groups = {"/": xr.Dataset(attrs=attributes), **arviz_groups}
    groups["sampler"] = _dataset(draws.trace | {"order": order, "probes": draws.probes})
    groups |= {f"basis{s}": _dataset(basis._asdict()) for s, basis in enumerate(draws.bases)}
    if isinstance(data, Moves):
        text = json.dumps([data.units.tolist(), data.dropped.values.tolist()], default=_encode)
        labels = np.frombuffer(text.encode(), np.uint8)
        groups["moves"] = _dataset({"distance": data.distance, "labels": labels})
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


def _unpack(tree: xr.DataTree) -> Stored:
    def arrays(group: str) -> dict[str, np.ndarray]:
        return {str(name): array.values for name, array in tree[group].data_vars.items()}

    model = json.loads(tree.attrs["model"], object_hook=_decode)
    rows = (arrays("constant_data")["x"], arrays("observed_data")["y"])
    data = Directions(*rows, parts=json.loads(tree.attrs["parts"]))
    if "moves" in tree:
        moves = arrays("moves")
        units, dropped = json.loads(moves["labels"].tobytes())
        dropped = pd.DataFrame(dropped, columns=["unit", "reason"])
        data = Moves(*rows, moves["distance"], units, dropped, parts=data.parts)
    trace = arrays("sampler")
    order, probes = trace.pop("order"), trace.pop("probes")
    bases = tuple(Basis(**arrays(f"basis{s}")) for s in range(len(model.kernels)))
    draws = Draws(trace, bases, probes, int(tree.attrs["warmup"]), int(tree.attrs["thin"]))
    return Stored(model, data, json.loads(tree.attrs["record"]), draws, order)
