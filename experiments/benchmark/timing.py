"""How much of a wait goes on compiling."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np


class Spans(list[tuple[float, float]]):
    """Stretches of time, which may overlap."""

    @property
    def seconds(self) -> float:
        """That any of them covers."""
        starts, ends = np.array(sorted(self)).T
        covered = np.maximum.accumulate(np.r_[starts[0], ends])
        return float(np.sum(covered[1:] - np.maximum(starts, covered[:-1])))


@contextmanager
def compiling(stage: str = "") -> Iterator[Spans]:
    """The times in which any thread traces, lowers or compiles, or loads a compiled program.

    The stage "backend" is only the last two.
    """
    spans = Spans()

    def note(event: str, start: float, end: float, **_: Any) -> None:
        if f"/compile/{stage}" in event:
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(note)
    try:
        yield spans
    finally:
        jax.monitoring.unregister_event_time_span_listener(note)
