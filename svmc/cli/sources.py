"""The moves that a `data` config names."""

import hashlib
import json
import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import svmc
from svmc.cli.config import Config, is_forecast
from svmc.cli.overrides import doubts_as_keys
from svmc.cli.process import log
from svmc.data import Directions, Moves
from svmc.data.history import History
from svmc.data.moves import tally
from svmc.data.side import SideTable
from svmc.periods import find_period
from svmc.reading import Panel
from svmc.reading.options import Options, as_names
from svmc.reading.read import read_with
from svmc.support.errors import InputError
from svmc.support.messages import listing, quote

# The other keys of data=file are the options of read_panel.
AFTER_READING = ("merge", "start", "end", "edges", "duplicates", "holdout", "join")
ROLES = ("name", "place", "groups", "covariates", "known_ahead", "weight")
ENDS = (("start", 0), ("end", -1))
STEP = 0.05  # the arc of a simulated move, where the boundary leaves room for it


class Loaded(NamedTuple):
    """Moves and their origin. `columns` names the table's columns that add up to each part."""

    moves: Moves
    notes: tuple[str, ...]
    periods: tuple[Any, ...] = ()
    columns: dict[str, list[str]] | None = None


class Split(NamedTuple):
    """What a job fits and scores. Jobs are ranked together if they have the same `hash`."""

    train: Any  # Moves, or for a forecast the panel's History
    test: Any
    notes: tuple[str, ...]
    periods: tuple[Any, ...]
    columns: dict[str, list[str]] | None
    hash: str


def load(data: Config) -> Loaded:
    if data["name"] == "simulated":
        lists = [each for each in (data["weight"], data["rho"]) if isinstance(each, list)]
        kernel = svmc.SquaredExponential(omega=0.3, sigma=0.5)
        return simulated(svmc.SvMc(len(lists[0]) if lists else 2, kernel), data)
    panel, columns = read(data)
    start, end = _periods(panel, data["start"], data["end"])
    log.info("From %s to %s.", start, end)
    moves = panel.moves(start, end, edges=data["edges"], duplicates=data["duplicates"])
    return Loaded(moves, panel.notes, (start, end), columns)


def read(data: Config) -> tuple[Panel, dict[str, list[str]] | None]:
    """The panel after any merge, and the table's columns that add up to each part."""
    panel = svmc.county_ages() if data["name"] == "county_ages" else _read_file(data)
    return _merged(_joined(panel, data), data.get("merge"))


def for_job(config: Config) -> Split:
    return whole(config["data"]) if is_forecast(config) else split(config["data"])


def whole(data: Config) -> Split:
    """Every period from data.start to data.end, with nothing held out."""
    if data["name"] == "simulated":
        moves, notes, _, columns = load(data)
        history = History.of(moves)
    else:
        panel, columns = read(data)
        history = History.of(within_bounds(panel, data))
        notes = (*panel.notes, f"{tally(panel.dropped)}.".capitalize())
    named = (history.parts, history.periods, history.units.tolist())
    digest = hashlib.sha256(repr(named).encode() + history.amounts.astype("<f8").tobytes())
    digest.update(_joined_bytes(history.side))
    periods = (history.periods[0], history.periods[-1])
    return Split(history, (), notes, periods, columns, digest.hexdigest())


def within_bounds(panel: Panel, data: Config) -> Panel:
    start, end = (panel.periods[i] if data[key] is None else data[key] for key, i in ENDS)
    return panel.between(*(panel.periods.index(each) for each in _periods(panel, start, end)))


def split(data: Config) -> Split:
    """The same halves for the same moves, whatever is then fitted to them."""
    moves, notes, periods, columns = load(data)
    train, test = moves.split(data["holdout"], seed=0)
    digest = hashlib.sha256(repr((moves.parts, len(train))).encode())
    for half in (train, test):
        digest.update(np.hstack([half.locations, half.directions]).astype("<f8").tobytes())
    digest.update(_joined_bytes(moves.side))
    return Split(train, test, notes, periods, columns, digest.hexdigest())


def _joined_bytes(side: SideTable) -> bytes:
    values = {key: x for key, x in side.saved().items() if key != "options"}
    return json.dumps(values).encode() if side.columns else b""


def simulated(model: Any, data: Config) -> Loaded:
    drawn = svmc.simulate(model, **{k: data[k] for k in ("n", "parts", "weight", "rho", "seed")})
    note = f"Simulated {len(drawn):,} moves among {listing(drawn.parts or ())}; none set aside."
    log.info("%s", note)
    return Loaded(as_moves(drawn), (note,))


def as_moves(drawn: Directions) -> Moves:
    """Short enough to stay inside the simplex. The units are numbered from 1."""
    arc = np.minimum(STEP, np.sqrt(drawn.locations.min(axis=1)) / 2)
    units = np.arange(1, len(drawn) + 1)
    return Moves(drawn.locations, drawn.directions, arc, units, pd.DataFrame(), parts=drawn.parts)


def _read_file(data: Config) -> Panel:
    path = data["path"]
    if path is None:
        raise InputError(
            "Give data.path, data.unit, data.period, as in data.path=tracts.csv data.unit=tract "
            "data.period=year. Or try data=simulated."
        )
    source: Any = os.path.expanduser(str(path))
    if isinstance(path, dict):
        source = {key: os.path.expanduser(str(each)) for key, each in path.items()}
    options = {key: data[key] for key in data.keys() - {"name", "path", *AFTER_READING}}
    if data["join"]["path"] in (None, path):  # its own columns, which are then no parts
        options["joined"] = [name for role in ROLES for name in as_names(data["join"][role])]
    with doubts_as_keys("data"):
        return read_with(source, Options.of(**options))


def _joined(panel: Panel, data: Config) -> Panel:
    if not (options := {key: x for key, x in data.get("join", {}).items() if x is not None}):
        return panel
    if isinstance(path := options.pop("path", data.get("path")), dict | None):
        raise InputError("Give data.join.path: the table of what else is known of the units.")
    with doubts_as_keys("data.join"):
        return panel.join(os.path.expanduser(str(path)), **options)


def _merged(panel: Panel, merge: Any) -> tuple[Panel, dict[str, list[str]] | None]:
    if merge is None:
        return panel, None
    merged = panel.merge(merge)
    return merged, dict(merged.form.members)


def _periods(panel: Panel, start: Any, end: Any) -> tuple[Any, Any]:
    periods = panel.periods
    if start is None and end is None and len(periods) == 2:
        return periods[0], periods[1]
    if start is None or end is None:
        raise InputError(f"Give data.start and data.end. The periods are {listing(periods)}.")
    first = find_period(start, periods)
    last = first + 1 if end == "next" else find_period(end, periods)
    if last == len(periods):
        raise InputError(f"No period follows {quote(start)}. The periods are {listing(periods)}.")
    if last < first:
        raise InputError(
            f"data.end comes before data.start, so every move would be reversed. The periods are "
            f"{listing(periods)}; data.calendar gives them another order."
        )
    return periods[first], periods[last]
