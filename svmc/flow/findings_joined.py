"""What mattered among the things joined to a panel, in points of share."""

from svmc.data.history import History
from svmc.flow.contributions import Contribution
from svmc.flow.findings import NAMED, movement
from svmc.flow.side import MAP
from svmc.support.digits import two_digits
from svmc.support.messages import counted

MOST_NAMED = 6
NOTABLE = 0.1  # of the largest contribution


def paragraph(history: History, found: list[Contribution]) -> list[str]:
    clear = [each for each in found if each.clear]
    if not (named := [x for x in clear[:MOST_NAMED] if x.points > NOTABLE * clear[0].points]):
        return ["Nothing that was joined clearly tells how the units move."]
    sizes = ", ".join(f"{_name(each)} {two_digits(each.points)}" for each in named)
    said = [f"What mattered, by the points of share that it shifts in the average move: {sizes}."]
    said += [words for each in named if (words := _effects(history, each))][:NAMED]
    if others := sum(each.kind != MAP and not each.clear for each in found):
        said.append(f"No clear effect is found for {counted(others, 'other column')}.")
    return said


def _name(each: Contribution) -> str:
    return "the map" if each.kind == MAP else f"“{each.name}”"


def _effects(history: History, each: Contribution) -> str:
    """Describe a number's effect, or that of the group in which it is surely largest."""
    for condition, draws in sorted(each.effects.items(), key=lambda x: -abs(x[1].mean(0)).sum()):
        if words := movement(history, draws):
            return f"{condition}, {words} in the average move."
    return ""
