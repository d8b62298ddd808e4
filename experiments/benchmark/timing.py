"""How much of a wait goes on compiling."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

from svmc import caching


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
    spans, load = Spans(), caching.load

    def note(event: str, start: float, end: float, **_: Any) -> None:
        if f"/compile/{stage}" in event:
            spans.append((start, end))

    def timed_load(*arguments: Any) -> Any:
        start, program = time.time(), load(*arguments)
        spans.append((start, time.time()))
        return program

    jax.monitoring.register_event_time_span_listener(note)
    try:
        with patch.object(caching, "load", timed_load):
            yield spans
    finally:
        jax.monitoring.unregister_event_time_span_listener(note)
