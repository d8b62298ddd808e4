"""A fit's directions at new compositions, as a table."""

from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svmc import geometry
from svmc.cli import tables
from svmc.cli.config import Config
from svmc.cli.overrides import doubts_as_keys
from svmc.cli.process import log
from svmc.reading.composition.parts import doubt_faults
from svmc.reading.feed.layout import members_in, summed
from svmc.reading.formats.files import open_table
from svmc.reading.layout.records import read_records
from svmc.reading.options import Options
from svmc.support.errors import InputError
from svmc.support.messages import counted, listing
from svmc.support.notes import Notes

if TYPE_CHECKING:
    from svmc.results.fit import Fit

DRAWS = 250  # of each chain
BLOCK = 200  # locations at a time
ROW = "(row number)"


def read_locations(data: Config, fit: "Fit") -> tuple[pd.DataFrame, np.ndarray]:
    """The names and shares of the rows of a table that has the fit's parts, merged or not."""
    parts = list(fit.data.parts or ())
    merged = fit.record.get("columns") or {}
    members = {part: merged.get(part, [part]) for part in parts}
    notes = Notes()
    marks = {key: value for key, value in data.items() if key not in ("path", "unit")}
    headings = [*parts, *chain(*members.values())]
    with doubts_as_keys("data"), notes.raising_doubts():
        table = open_table(str(data["path"]), Options.of(joined=headings, **marks), notes)
        members = members_in(table.headings, members)
        numbers = pd.Series(table.numbers)
        table = replace(table, headings=[*table.headings, ROW], columns=[*table.columns, numbers])
        options = Options.of(unit=ROW, parts=list(chain(*members.values())), **marks)
        read = read_records(table, options, notes, when=0)
        doubt_faults(read.remarks, read.parts, notes)
    amounts = summed(read.amounts, read.parts, members)

    rows, fitted = read.rows, fit.record.get("config", {}).get("data", {})
    carried = [
        name
        for key in ("unit", "period")
        for name in np.ravel(fitted.get(key)).tolist()
        if table.has(name)
    ]
    columns = [
        table.find(name)
        for name in [*np.ravel(data["unit"]).tolist(), *carried]
        if name is not None
    ]
    names = {table.headings[j]: table.labels(j).values[rows] for j in columns}
    keys = pd.DataFrame(names or {"row": table.numbers[rows]})
    if not (usable := amounts.sum(axis=1) > 0).any():
        raise InputError(f"{table.name} has no row with every part given and a total above 0.")
    if not usable.all():
        aside = table.numbers[rows[~usable]].tolist()
        reason = "with a missing value or a zero total"
        log.warning("Set aside %s %s: %s.", counted(len(aside), "row"), reason, listing(aside))
    return keys[usable], geometry.normalise(amounts[usable])


def predict(fit: "Fit", keys: pd.DataFrame, locations: np.ndarray) -> pd.DataFrame:
    """A row for each location and component."""
    fit, K = fit.thinned(DRAWS), fit.model.K
    blocks = [_block(fit, locations[i : i + BLOCK]) for i in range(0, len(locations), BLOCK)]
    return tables.beside(
        keys.iloc[np.arange(len(keys)).repeat(K)],
        tables.shares(locations.repeat(K, axis=0), fit.data.parts),
        pd.Series(np.tile(range(K), len(keys)), name="component"),
        pd.concat(blocks),
    )


def _block(fit: "Fit", x: np.ndarray) -> pd.DataFrame:
    order, rows = ("chain", "draw", "location", "component", ...), len(x) * fit.model.K
    means = fit.mean_direction(x).transpose(*order).values.reshape(-1, rows, x.shape[1] - 1)
    weights = fit.weight(x).transpose(*order).values.reshape(-1, rows)
    centre = means.mean(axis=0, dtype=float)
    centre /= np.linalg.norm(centre, axis=-1, keepdims=True)
    away = np.arccos(np.clip(np.sum(means * centre, axis=-1), -1, 1))
    change = geometry.share_velocity(x.repeat(fit.model.K, axis=0), means)
    return tables.beside(
        _interval("weight", weights),
        tables.directions(centre),
        pd.Series(np.quantile(away, 0.95, axis=0), name="radius_95"),
        *(_interval(f"change in {p}", change[..., j]) for j, p in enumerate(fit.data.parts or ())),
    )


def _interval(name: str, draws: np.ndarray) -> pd.DataFrame:
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return pd.DataFrame({name: draws.mean(axis=0), f"{name} 2.5%": low, f"{name} 97.5%": high})
