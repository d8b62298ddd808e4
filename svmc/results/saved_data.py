"""Any data as arrays and labels: the form in which they are saved, and by which they are known."""

import hashlib
import json
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svmc.data import Directions, Moves
from svmc.data.compositions import DROPPED
from svmc.data.form import Form
from svmc.data.history import Data, History
from svmc.data.observations import Observations
from svmc.data.side import SideTable
from svmc.periods import Calendar
from svmc.reading import Panel


class SavedData(NamedTuple):
    arrays: dict[str, np.ndarray]
    labels: dict[str, Any]  # whatever JSON can hold. `kind` says which class of data it is.

    @classmethod
    def of(cls, data: Data) -> "SavedData":
        if isinstance(data, Observations):  # numbered, since a user's names may clash with others
            arrays = {f"column{j}": column for j, column in enumerate(data.columns.values())}
            return cls(arrays, {"kind": "observations", "columns": list(data.columns)})
        if isinstance(data, History):
            panel = data.panel
            arrays = {name: getattr(panel, name) for name in ("row_unit", "row_period", "amounts")}
            labels = {"kind": "panel", "periods": panel.periods, "calendar": panel.calendar.saved()}
            labels |= {"form": panel.form._asdict(), "notes": panel.notes}
            return cls(arrays, labels | _of_units(panel))
        arrays = {"locations": data.locations, "directions": data.directions}
        if isinstance(data, Moves):
            arrays |= {} if data.totals is None else {"totals": data.totals}
            return cls(arrays | {"distance": data.distance}, {"kind": "moves"} | _of_units(data))
        return cls(arrays, {"kind": "directions", "parts": data.parts})

    def restored(self) -> Data:
        arrays, labels = self
        if labels["kind"] == "observations":
            numbered = enumerate(labels["columns"])
            return Observations({name: arrays[f"column{j}"] for j, name in numbered})
        if labels["kind"] == "directions":
            return Directions(**arrays, parts=labels["parts"])
        parts, side = labels["parts"], SideTable.restored(labels["side"])
        if labels["kind"] == "moves":
            dropped = pd.DataFrame(labels["dropped"], columns=["unit", "reason"])
            return Moves(**arrays, units=labels["units"], dropped=dropped, parts=parts, side=side)
        panel = Panel(
            tuple(parts),
            np.array(labels["units"], object),
            Calendar.restored(tuple(labels["periods"]), labels["calendar"]),
            **arrays,
            notes=tuple(labels["notes"]),
            dropped=pd.DataFrame(labels["dropped"], columns=DROPPED, dtype=object),
            side=side,
            form=Form(**labels["form"]),
        )
        return History(panel)


def _of_units(data: Any) -> dict[str, Any]:
    return {
        "parts": data.parts,
        "units": data.units.tolist(),
        "dropped": data.dropped.to_numpy().tolist(),
        "side": data.side.saved(),
    }


def fingerprint(*sets: Data) -> str:
    """Return a hash of all that is saved of the data, but for where they stood in which file."""
    digest = hashlib.sha256()
    for data in sets:
        arrays, labels = SavedData.of(data)
        if isinstance(data, History):
            order = np.lexsort((arrays["row_period"], arrays["row_unit"]))
            arrays = {name: rows[order] for name, rows in arrays.items()}
            labels |= {"notes": None, "form": labels["form"] | {"headings": None}}
        labels.get("side", {}).pop("options", None)
        labels["dropped"] = Counter(row[-1] for row in labels.get("dropped", ()))
        labels["shapes"] = [array.shape for array in arrays.values()]
        digest.update(json.dumps(labels, sort_keys=True, default=str).encode())
        for array in arrays.values():
            digest.update(np.ascontiguousarray(array, "<f8").data)
    return digest.hexdigest()
