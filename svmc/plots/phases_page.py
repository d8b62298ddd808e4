"""The report of a panel's phases."""

from collections.abc import Iterator
from functools import partial

from svmc.change.contrast import contrast
from svmc.change.phases import Phases
from svmc.plots import arrows, change, style
from svmc.plots.canvas import is_triangle
from svmc.plots.pages import render
from svmc.plots.report_figures import Picture, picture

MOST_FIGURES = 8  # of phases, and of turns


def page(found: Phases) -> str:
    """With two pairs, it has their contrast whether or not they are two phases."""
    (opening, *story), count = found.story(), found.numbers.max()
    turns, of_turns = found.turns, story[count:]
    if len(found.fits) == 2 and not turns:
        turns = {found.pairs[1][0]: contrast(*found.fits.values())}
        of_turns = [["The two pairs.", *each.findings()] for each in turns.values()]
    first = next(iter(found.fits.values()))
    projection = "ternary" if is_triangle(first.data) else None
    caption = "The expected directions in the pair that ends then, and in the next."
    return render(
        "phases.html",
        first=first,
        opening=opening,
        timeline=picture(
            "Timeline",
            "A hatched pair has not converged.",
            partial(change.phases, found),
            (7, 0.8 + 0.35 * count),
        ),
        phases=[(words, style.colour(i)) for i, words in enumerate(story[:count])],
        fields=list(_fields(found, projection))[:MOST_FIGURES],
        turns=of_turns,
        contrasts=[
            picture(f"At {at}", caption, partial(change.contrast, each), projection=projection)
            for at, each in list(turns.items())[:MOST_FIGURES]
        ],
        through_time=list(_through_time(found)),
        pairs=found.table().assign(fit=list(found.fits.values())).to_dict("records"),
    )


def _fields(found: Phases, projection: str | None) -> Iterator[Picture]:
    for phase, (first, last) in found.typical.items():
        draw = partial(arrows.field, found.fits[first], numbers=found.kinds[first])
        caption = f"Its most typical pair is {first} to {last}. Fans are 90% intervals."
        yield picture(f"Phase {phase}", caption, draw, projection=projection)


def _through_time(found: Phases) -> Iterator[Picture]:
    caption = "How much worse each pair's fit predicts the other's moves, by their starts."
    yield picture("Distances", caption, partial(change.distances, found), (5, 4))
    caption = "Components are matched from pair to pair by their directions."
    yield picture("Weights of the components", caption, partial(change.components, found), (5, 3))
