"""Colours, labels and new axes."""

import textwrap
from typing import Any

import mpltern  # noqa: F401  (registers the ternary projection)

from svmc.support.errors import InputError

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY, PALE = "#555555", "#c8c8c8"


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def label(name: object, width: int = 30, lines: int = 3) -> str:
    """A user's name as plain wrapped text. One that is too long loses its middle."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if len(text) > (room := width * lines):
        text = f"{text[: room // 2 - 1]}…{text[-(room // 2 - 1) :]}"
    return textwrap.fill(text, width, break_on_hyphens=False).replace("$", r"\$")


def new_figure(width: float, height: float) -> Any:
    from matplotlib import pyplot  # the report makes its own figures, and needs no backend

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes(ax: Any, projection: str = "rectilinear", size: tuple[float, float] = (6, 4.5)) -> Any:
    """Return `ax` if it has the projection, or new axes if it is None."""
    if ax is None:
        ax = new_figure(*size).add_subplot(projection=projection)
    if getattr(ax, "name", None) != projection:
        raise InputError(f"ax must be Matplotlib axes made with projection={projection!r}.")
    if projection == "rectilinear":
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Any, **options: Any) -> None:
    ax.legend(frameon=False, fontsize="small", **options)
