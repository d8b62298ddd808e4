"""Flow's coordinates, density, terms and simulator. Nothing here is fitted."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.test_util import check_grads
from scipy import linalg, special, stats

import svmc
from experiments.cases import small_panel
from svmc import geometry
from svmc.data.history import History
from svmc.flow import student
from svmc.flow.changes import expected_changes
from svmc.flow.coordinates import arrive, log_jacobian, move_between, on_sphere
from svmc.flow.density import Outcome, Step
from svmc.flow.design import Grid, design, excerpt
from svmc.flow.directions import over_distances
from svmc.flow.effects import Effects
from svmc.flow.growth import Growth
from svmc.flow.simulator import Simulator
from svmc.periods import Calendar

MEAN, SCALE = np.array([0.03, -0.05, 0.01, 0.02]), np.array([0.02, 0.05, 0.03, 0.04])
ALONG, FREEDOM, ZERO, UNCHANGED = 0.7, 5.0, 0.4, -1.5


def step(n):
    def rows(x):
        return np.broadcast_to(x[:, None], (1, 4, n))

    shape = (np.full((1, 1, 1), ALONG), np.full((1, 1, 1), FREEDOM))
    odds = (np.full((4, n), ZERO), np.full((1, n), UNCHANGED))
    return Step(np.zeros((1, 1, n)), rows(MEAN), rows(np.log(SCALE)), *shape, *odds)


def zeros(is_zero):
    each = special.log_expit(np.where(is_zero, ZERO, -ZERO))
    return each.sum() - np.log1p(-(special.expit(ZERO) ** 4))


def roots(*rows):
    return np.sqrt(geometry.normalise(np.array(rows, float))).T


def history(table):
    return History.of(svmc.read_panel(table, unit="unit", period="year"))


def test_every_move_has_one_end_and_it_keeps_every_part():
    rng = np.random.default_rng(0)
    kept = rng.random((500, 5)) < [2, 0.7, 0.7, 0.7, 0.7]
    start, end = (roots(*rng.dirichlet(np.full(5, 0.4), 500) * kept) for _ in range(2))
    move = move_between(start, end)
    np.testing.assert_allclose(np.sum(move * start, axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(arrive(start, move + rng.normal(size=500) * start), end, atol=1e-8)
    far = arrive(start, 50 * move)
    assert np.array_equal(far > 0, kept.T) and np.allclose(np.sum(far**2, axis=0), 1)


@pytest.mark.parametrize("end", [[5, 2, 2, 1], [8, 0.1, 2, 0.01], [4, 2, 3, 0]], ids=str)
def test_the_density_is_scipys_student_t_on_the_tangent_space(end, x64):
    last, after = roots([4, 3, 2, 0]), roots(end)
    start, inside = roots([4, 3, 2, 1]), after[:, 0] > 0
    a = on_sphere(start * (after > 0))
    frame = linalg.null_space(a[inside].T)
    shape = np.diag(SCALE[inside] ** 2) + ALONG**2 * np.outer(MEAN[inside], MEAN[inside])
    peer = stats.multivariate_t(frame.T @ MEAN[inside], frame.T @ shape @ frame, df=FREEDOM)
    expected = peer.logpdf(frame.T @ move_between(a, after)[inside, 0]) + zeros(~inside)
    expected += log_jacobian(a, after).item() + special.log_expit(-UNCHANGED) * (end[3] == 0)
    found = jax.jit(Step.log_joint)(step(1), Outcome.of(last, start, after, np.ones(1, bool)))
    assert found.item() == pytest.approx(expected, rel=1e-10)


def test_the_derivatives_in_closed_form_are_those_of_finite_differences(x64):
    rng = np.random.default_rng(0)
    start = roots([4, 3, 2, 1], [4, 0, 2, 1], [0, 1, 0, 0])
    move, mean, log_scale = rng.normal(size=(4, 3)), *rng.normal(size=(2, 2, 4, 3))
    density = jax.jit(lambda *arguments: student.log_density(start, move, *arguments))
    shape = np.reshape([[0.7, 0.2], [5.0, 9.0]], (2, 2, 1, 1))
    check_grads(density, jax.tree.map(jnp.array, (mean, log_scale, *shape)), order=1, eps=1e-5)


def test_unchanged_rows_and_vertices_are_probabilities(x64):
    s = roots([1, 1, 1, 1], [1, 0, 0, 0])
    found = jax.jit(Step.log_joint)(step(2), Outcome.of(s, s + 0.01, s, np.ones(2, bool)))
    np.testing.assert_allclose(
        found[0], np.array([special.log_expit(UNCHANGED), 0]) + [zeros(x == 0) for x in s.T]
    )


@pytest.mark.parametrize("centre", [-300, -20, 0, 20, 40, 80, 300])
@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-11), ("f4", 1e-3)])
def test_the_chance_of_zeros_is_right_however_long_the_odds(centre, dtype, tolerance, x64):
    """Where all parts are nearly sure to be 0, rounding must not make a chance greater than 1."""
    patterns = np.array(list(product([False, True], repeat=4))[:-1]).T
    n, s = patterns.shape[1], on_sphere(1.0 - patterns)
    odds = np.float32(centre + np.random.default_rng(0).normal(0, 2, (4, 1))).astype(float)
    seen = Outcome.of(s, s + 0.01, s, np.ones(n, bool))  # unchanged, so that there is no move
    given = step(n)._replace(zero_odds=np.tile(odds, n), no_change_odds=None)
    given, seen = jax.tree.map(lambda x: x.astype(dtype), (given, seen))

    def log_chances(odds):
        return given._replace(zero_odds=odds).log_joint(seen)[0]

    found, slopes = log_chances(given.zero_odds), jax.grad(lambda x: log_chances(x).sum())
    expected = special.log_softmax(np.sum(patterns * odds, axis=0))
    np.testing.assert_allclose(found, expected, atol=tolerance)
    chance_of_zero = patterns @ np.exp(expected)[:, None]
    np.testing.assert_allclose(slopes(given.zero_odds), patterns - chance_of_zero, atol=tolerance)


@pytest.mark.parametrize("shift", [-1000, 0, 1000])
def test_the_weights_depend_only_on_differences_of_logits(shift):
    logit = np.random.default_rng(0).normal(size=(3, 1, 5))
    effects = Effects(logit + shift, *[None] * 8)
    np.testing.assert_allclose(effects.log_weight, special.log_softmax(logit, axis=0), atol=1e-11)


def test_rows_are_drawn_from_the_density_even_at_the_boundary(x64):
    """Then each parameter's score has a mean of 0."""
    n = 20_000
    last = np.repeat(roots([4, 3, 2, 1], [6, 4, 0, 0], [999, 1, 1, 1]), n, axis=1)
    start = np.maximum(last, 0.03)
    end = step(3 * n).draw(np.random.default_rng(0), last, start)

    @jax.jit
    def scores(given, seen):
        def nudged(by):
            return Step(*(x + each for x, each in zip(given, by, strict=True))).log_joint(seen)

        return jax.jacfwd(nudged)(jnp.zeros(len(given)))[0, :, 1:]

    seen = Outcome.of(last, start, end, np.ones(3 * n, bool))
    found = np.asarray(scores(step(3 * n), seen)).reshape(3, n, -1)
    assert np.all(np.abs(found.mean(axis=1)) <= 4.5 * stats.sem(found, axis=1) + 1e-9)


def test_the_density_of_directions_adds_up_to_one():
    """The third part is small enough for many moves to take over half of it."""
    s, angles = roots([60, 38, 2, 0]), np.linspace(0, 2 * np.pi, 200, endpoint=False)
    toward = linalg.null_space(s[:3].T) @ [np.cos(angles), np.sin(angles)]
    steps = jax.tree.map(lambda x: x[None], step(200)._replace(no_change_odds=None))
    s, arcs = np.tile(s, 200), np.geomspace(1e-5, 1.5, 1200)
    found = over_distances(steps, s, s, np.pad(toward, [(0, 1), (0, 0)]), arcs)
    total = 2 * np.pi * np.exp(found).mean()
    assert total == pytest.approx(np.exp(zeros(s[:, 0] == 0)), rel=2e-3)  # the chance of that face


def test_moves_bridge_gaps_and_know_their_duration():
    rows = [("x", 2000, 5, 3, 2), ("x", 2001, 4, 4, 2), ("x", 2004, 3, 4, 3), ("y", 2001, 0, 0, 0)]
    rows += [("y", 2000, 10, 10, 0), ("y", 2002, 10, 10, 0), ("z", 2002, 1, 2, 3)]
    made = design(panel := history(pd.DataFrame(rows, columns=["unit", "year", *"abc"])))
    assert len(panel) == 3 and panel.units[made.grid.units.ravel()].tolist() == ["x", "y", "x"]
    gap = made.rows.inputs.terms["log_scale"][made.predictors.terms["log_scale"].index("gap")]
    np.testing.assert_allclose(np.exp(gap[0]), [1, 2, 3])
    assert made.outcome.stayed.tolist() == [0, 1, 0]


def test_the_order_of_the_parts_does_not_matter():
    table = small_panel()
    ours, theirs = (design(history(table[["unit", "year", *x]])).rows for x in ("abc", "cab"))
    for name in ("mean", "log_scale", "zero"):
        a, b = (each.inputs.terms[name] for each in (ours, theirs))
        np.testing.assert_allclose(a[:, [2, 0, 1]], b, atol=1e-10)
    a, b = (each.blocks["past"] for each in (ours, theirs))
    np.testing.assert_allclose(a.T @ a, b.T @ b, atol=1e-6)  # the prior covariance that they give


def steady_panel(units=12, periods=12):
    """Percentages that drift from a to c, with no zero, gap or unchanged row. c starts small."""
    rng = np.random.default_rng(0)
    logs = rng.normal([0, 0, -5], 0.3, (units, 3))
    logs = logs + rng.normal([-0.02, 0, 0.03], 0.02, (periods, units, 3)).cumsum(axis=0)
    table = pd.DataFrame(100 * special.softmax(logs, axis=-1).reshape(-1, 3), columns=[*"abc"])
    year, unit = np.indices((periods, units)).reshape(2, -1)
    return table.assign(unit=unit, year=2000 + year)


def test_what_a_panel_does_not_need_or_cannot_inform_is_left_out():
    plain = design(history(steady_panel())).predictors.terms
    assert set(plain) == {"mean", "log_scale"}
    assert not {"gap", "size", "count_noise", "was_zero", "jump"} & set(plain["log_scale"])
    pair = design(history(steady_panel()).until(1)).predictors
    assert pair.terms["mean"] == [] and set(pair.axes) == {"start"}


def test_like_sizes_share_a_layout_and_an_excerpt_has_that_of_the_whole():
    panels = [history(steady_panel(units, periods)) for units, periods in [(33, 18), (36, 19)]]
    grids = [Grid.of(each) for each in [*panels, excerpt(panels[0], 5)]]
    assert [each.real.shape for each in grids] == [(18, 36)] * 3
    assert [each.real.sum() for each in grids] == [17 * 33, 18 * 36, 5 * 33]


def test_growth_has_scipys_density_and_draws_that_follow_it(x64):
    growth = Growth(np.full((1, 20_000), 0.1), np.full((1, 1), 0.6), np.full((1, 1), 4.5))
    drawn = growth.draw(np.random.default_rng(0))

    def cdf(x):
        return stats.t.cdf(2 * np.sinh((x - 0.1) / 2), 4.5, scale=0.6)

    slope = (cdf(drawn + 1e-5) - cdf(drawn - 1e-5)) / 2e-5
    np.testing.assert_allclose(np.exp(growth.log_density(drawn)), slope, rtol=1e-4)
    assert stats.kstest(drawn[0], cdf).pvalue > 1e-3


def paths(table, horizon, **coefficients):
    """At the centre of the prior, but for these coefficients of the mean."""
    panel, count = history(table), 2000
    model = svmc.Flow().resolve(panel)
    simulator = Simulator(model, panel, model.bases(panel))
    draws = {k: np.zeros((count, *shape)) for k, shape in model.posterior(panel).shapes.items()}
    for name, value in coefficients.items():
        prior, i = simulator.priors["mean_coefficients"], simulator.terms["mean"].index(name)
        draws["mean_coefficients"][..., i] = (value - prior.mean[i]) / prior.sd[i]
    return simulator.paths(draws, panel.time[-1] + 1 + np.arange(horizon), seed=0).shares


def test_swings_of_large_counts_are_not_taken_for_count_noise_even_if_they_reverse():
    rng = np.random.default_rng(0)
    first = rng.uniform(0.3, 0.7, 60) + rng.normal(0, 0.03, (5, 60))
    votes = rng.multinomial(20_000, np.stack([first, 1 - first], axis=-1)).astype(float)
    panel = svmc.Panel.of_array("ab", np.arange(60), Calendar.even(tuple(range(5))), votes)
    last = design(History(panel)).last
    np.testing.assert_allclose(last.level, last.last_row, atol=0.005)


def test_a_panel_without_zeros_has_none_in_its_paths():
    table = steady_panel()
    table["c"] *= np.exp(np.random.default_rng(1).normal(size=len(table)))
    assert paths(table, 5).min() > 0


@pytest.mark.parametrize("year", [2000, 2005, 2010, 2011])
def test_no_term_carries_one_wild_row_on(year, monkeypatch):
    """The row is 30 points off, and every term that could carry that on has a large coefficient.

    The paths that stay at a wild last row are left out. `test_totals` has those.
    """
    monkeypatch.setattr("svmc.flow.wild.LASTING", 0)
    clean = steady_panel()
    wild = clean.copy()
    wild.loc[(wild["unit"] == 3) & (wild["year"] == year), "a"] *= 4
    terms = dict.fromkeys(["last_move", "trend", "return_to_long_level"], 0.5)
    a, b = (np.median(paths(table, 1, **terms)[:, :, 0, 0], axis=0) for table in (clean, wild))
    assert np.abs(a - b).max() < 0.015  # twice a usual move, where the row is forty of them


def test_a_jump_that_the_next_row_confirms_is_followed():
    table = steady_panel()
    table.loc[(table["unit"] == 3) & (table["year"] >= 2010), "a"] *= 4
    found = np.median(paths(table, 1)[:, 3, 0], axis=0)
    np.testing.assert_allclose(found, history(table).shares[-1, 3], atol=0.02)


def test_only_counts_have_noise():
    table = small_panel()
    percentages = table.copy()
    percentages[[*"abc"]] = (100 * geometry.normalise(table[[*"abc"]])).round()
    assert history(table).counts and not history(percentages).counts


def test_what_cannot_be_fitted_is_explained():
    table = small_panel()
    panel = svmc.read_panel(table, unit="unit", period="year")
    still = svmc.read_panel(
        table.assign(a=1.5, b=2.5, c=3.5), unit="unit", period="year", parts=[*"abc"]
    )
    apart = svmc.read_panel(table.drop_duplicates("unit"), unit="unit", period="year")
    for model, data, cause in [
        (svmc.Flow(), svmc.Directions.from_angles([0, 1], [0, 1]), "Panel"),
        (svmc.Flow(), still, "ever change"),
        (svmc.Flow(), apart, "two periods"),
        (svmc.Flow(kernel=svmc.SquaredExponential().learned()), panel, "not omega"),
        (svmc.SvMa(), panel, "Panel.moves"),
    ]:
        with pytest.raises(svmc.InputError, match=cause):
            svmc.fit(model, data)
    with pytest.raises(svmc.InputError, match="three periods"):
        svmc.backtest(svmc.Flow(), panel.moves(2000, 2002))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.filterwarnings("error")
def test_any_ragged_panel_gives_finite_rows_and_paths(seed):
    """With few units or periods, gaps, empty periods, absent parts, vertices and tiny counts."""
    rng = np.random.default_rng(seed)
    T, units, P = rng.choice([2, 3, 9]), rng.choice([1, 2, 8]), rng.choice([2, 3, 6])
    amounts = rng.poisson(rng.choice([0.7, 5, 1e4]), (T, units, P)) * (rng.random(P) < 0.8)
    amounts = amounts * (rng.random((T, units, 1)) < 0.8) * (rng.random((T, 1, 1)) < 0.8)
    amounts[[0, -1], 0, :2] = [1, 2], [9, 1]
    amounts = np.where(amounts.any(axis=-1, keepdims=True), amounts * rng.choice([1, 0.3]), np.nan)
    amounts = amounts[:, np.isfinite(amounts).any(axis=(0, 2))]
    calendar = Calendar.even(tuple(range(T)))
    panel = History(
        svmc.Panel.of_array("abcdef"[:P], np.arange(amounts.shape[1]), calendar, amounts)
    )

    model = svmc.Flow(K=1 + seed % 2).resolve(panel)
    posterior, simulator = model.posterior(panel), Simulator(model, panel, model.bases(panel))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(posterior))
    draws = {name: rng.normal(size=(20, *shape)) for name, shape in posterior.shapes.items()}
    np.testing.assert_allclose(
        simulator.paths(draws, T + np.arange(6), seed).shares.sum(axis=-1), 1
    )
    assert all(np.isfinite(x).all() for x in expected_changes(simulator, draws))
