import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.quiver import Quiver

import svmc
from svmc import plots

pytestmark = pytest.mark.filterwarnings("ignore:Glyph .* missing")


def arrows(ax):
    """The tails and the steps of the arrows, in data coordinates."""
    (quiver,) = (each for each in ax.collections if isinstance(each, Quiver))
    return quiver.get_offsets(), np.c_[quiver.U, quiver.V]


def shares(ax, xy):
    """Read off the triangle by mpltern, as (left, right, top)."""
    return ax.transProjection.inverted().transform(xy)[:, [1, 2, 0]]


@pytest.mark.parametrize("name", ["moves", "field", "top_moves", "surface"])
def test_arrows_start_at_data_and_point_from_the_first_part_to_the_third(drift, name):
    ax = getattr(plots, name)(drift.data if name == "moves" else drift)
    tails, steps = arrows(ax)
    start = shares(ax, tails)
    gaps = np.linalg.norm(start[:, None] - drift.data.locations, axis=-1)
    assert gaps.min(axis=1).max() < 1e-9
    change = (shares(ax, tails + steps) - start).mean(axis=0)
    np.testing.assert_allclose(change / change[2], [-1, 0, 1], atol=0.15)
    left = next(text for text in ax.texts if text.xy == (0, 0))
    assert left.get_text() == r"\$10k-\$15k"


@pytest.mark.parametrize("shape", [(4000, 100, 100), (3, 3, 0.1), (0.1, 3, 3)])
def test_a_corner_or_a_strip_fills_the_picture(shape):
    start, end = np.random.default_rng(0).dirichlet(np.add(shape, 1), (2, 300))
    if min(shape) < 1:
        start[:, np.argmin(shape)] /= 20
    ax = plots.moves(svmc.extract(start, end))
    ax.figure.canvas.draw()
    pixels = ax.transData.transform(arrows(ax)[0])
    assert len(pixels) > 280
    assert ax.patch.contains_points(pixels, radius=1e-3).mean() > 0.99
    assert np.all(np.ptp(pixels, axis=0) > 0.5 * ax.bbox.size)


def test_a_move_can_leave_an_edge():
    moves = svmc.extract([[5, 5, 0], [4, 6, 0], [3, 3, 3]], [[4, 4, 2], [3, 5, 2], [2, 2, 5]])
    assert np.all(arrows(plots.moves(moves))[1][:, 1] > 0)


def test_more_parts_are_drawn_in_the_pair_that_trades(six_parts):
    ax = plots.field(six_parts)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "e")
    assert np.all(np.sign(arrows(ax)[1]) == [-1, 1])
    assert len(ax.get_legend().get_texts()) == 1  # the spare component is left out
    grid = plots.pairs(six_parts, parts=["a", "b", "e", "f"])
    assert [each.get_xlabel() + each.get_ylabel() for each in grid][:4] == ["ab", "ae", "af", "be"]


def test_a_spare_component_is_marked_when_asked_for(six_parts):
    ax = plots.field(six_parts, int(np.argmax(six_parts.spare)))
    assert "spare" in ax.get_legend().get_texts()[0].get_text()


def test_winds_are_drawn_on_the_given_axes(winds):
    ax = plt.subplots()[1]
    assert plots.field(winds, ax=ax) is ax
    dx, dy = arrows(ax)[1].T
    assert np.all(np.abs(dx) < 0.1 * dy)


def test_the_rose_counts_the_nearby_moves(turning):
    data, near = turning.data, np.array([0.4, 0.15, 0.45])
    ax = plots.rose(data, 100 * near, 0.12)
    counts = np.array([bar.get_height() ** 2 for bar in ax.patches])
    nearby = np.linalg.norm(data.locations - near, axis=1) <= 0.12
    assert counts.sum() == pytest.approx(nearby.sum())
    peak = ax.patches[counts.argmax()].get_x()
    assert ax.get_xticklabels()[np.abs(ax.get_xticks() - peak).argmin()].get_text() == "toward\nc"


def test_the_predictive_band_covers_a_model_that_fits(winds):
    ax = plots.predictive_check(winds)
    high, _, low = ax.patches[0].get_data()
    observed = ax.lines[0].get_ydata()
    assert observed.sum() == len(winds.data)
    assert np.mean((low <= observed) & (observed <= high)) > 0.85


def test_a_trace_has_each_chain(drift):
    drawn = np.array([line.get_ydata() for line in plots.trace(drift, "nu[0]").lines])
    assert drawn.shape == (2, 100)
    assert drawn.mean() == pytest.approx(drift.summary().loc["nu[0]", "mean"])


def test_a_comparison_puts_the_best_on_top(drift, turning):
    nudged = turning.data.locations + np.array([1e-4, -1e-4, 0])
    test = svmc.Directions(nudged, turning.data.directions)
    ax = plots.comparison(svmc.compare({"_flat": drift, "$field$": turning}, test))
    assert [text.get_text() for text in ax.get_yticklabels()] == [r"\$field\$", "_flat"]
    assert ax.yaxis_inverted()


def test_mistakes_are_explained(drift):
    line = svmc.Directions.from_angles(np.arange(9), np.linspace(0, 6, 9))
    groups = pd.DataFrame({"elpd_diff": 0, "se_diff": 0, "group": ["a", "b"]})
    for message, call in {
        "needs compositions": lambda: plots.moves(line),
        "result of svmc.fit": lambda: plots.field(drift.data),
        "from 0 to 0": lambda: plots.field(drift, 1),
        "no part 'x'": lambda: plots.field(drift, pair=("x", "y")),
        "No move starts": lambda: plots.rose(drift.data, [1, 0, 0]),
        "projection='polar'": lambda: plots.rose(drift.data, ax=plt.subplots()[1]),
        "quantity must be": lambda: plots.trace(drift, "rho"),
        "different groups": lambda: plots.comparison(groups),
    }.items():
        with pytest.raises(svmc.InputError, match=message):
            call()


def test_importing_changes_no_matplotlib_setting():
    code = (
        "import sys, matplotlib as m; before = repr(dict.items(m.rcParams)); import svmc.plots;"
        "assert before == repr(dict.items(m.rcParams));"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
