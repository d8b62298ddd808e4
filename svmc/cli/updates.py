"""`updates.csv`: the chances and margins of the whole, at each update of a count."""

import hashlib
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from svmc.flow.forecast import Forecast


def extended(path: Path, made: "Forecast") -> pd.DataFrame:
    """Return the earlier updates of the same panel, and then this one.

    It takes the place of the last, if that had the same rows.
    """
    from svmc.results.saved_data import fingerprint

    assert made.reported
    now = made.total().chances().drop(columns=["unit", "step"])
    now.insert(0, "time", datetime.now().astimezone().isoformat(timespec="seconds"))
    rows = made.reported.units.tobytes() + made.reported.amounts.tobytes()
    panel, feed = fingerprint(made.history)[:8], hashlib.sha256(rows).hexdigest()[:8]
    now = now.assign(panel_hash=panel, feed_hash=feed)
    earlier = now[:0]
    if path.exists():
        earlier = pd.read_csv(path, dtype=dict.fromkeys(["panel_hash", "feed_hash"], str))
        earlier = earlier.loc[earlier["panel_hash"] == panel, now.columns]
    if feed in earlier["feed_hash"].tail(1).tolist():
        earlier = earlier[: -len(now)]
    count = len(earlier) // len(now) + 1
    table = pd.concat([earlier, now], ignore_index=True)
    labels = {name: now[name].tolist() * count for name in ("period", "part")}  # as they were typed
    table.insert(0, "update", table.index // len(now) + 1)
    return table.assign(**labels)
