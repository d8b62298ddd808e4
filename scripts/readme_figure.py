"""Draw docs/images/fields.png from the Census Bureau's age shares of US counties."""

from pathlib import Path

from matplotlib.figure import Figure

import svmc
from svmc import plots

moves = svmc.county_ages().moves(1980, 1990)
fit = svmc.fit(svmc.SvMa(), moves)
print(fit.verdict, *fit.findings(), sep="\n")

figure = Figure((11, 5))
observed, fitted = figure.subplots(1, 2, subplot_kw={"projection": "ternary"})
plots.moves(moves, ax=observed).set_title("US counties, 1980 to 1990", pad=48, weight="bold")
plots.field(fit, ax=fitted).set_title("The fitted direction", pad=48, weight="bold")
fitted.get_legend().remove()
figure.savefig(Path(__file__).parents[1] / "docs/images/fields.png", dpi=90, bbox_inches="tight")
