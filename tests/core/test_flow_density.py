"""Flow's density and design. Nothing here is fitted."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import svmc
from experiments.cases import small_panel
from svmc import geometry
from svmc.data.history import History
from svmc.models.flow.density import Outcome, Step, arrive, tangent
from svmc.models.flow.design import design
from svmc.results.paths import direction_density

MEAN, SCALE = np.array([0.03, -0.05, 0.01, 0.02]), np.array([0.02, 0.05, 0.03, 0.04])
ALONG, FREEDOM, SPREAD, GONE, UNCHANGED = 0.7, 5.0, 0.6, 0.4, -1.5


def step(n, unchanged=UNCHANGED):
    def rows(x):
        return jnp.broadcast_to(jnp.asarray(x)[:, None], (1, 4, n))

    shape = (jnp.full((1, 1, 1), ALONG), jnp.full((1, 1), FREEDOM), jnp.array(SPREAD))
    odds = (jnp.full((4, n), GONE), jnp.full(n, unchanged))
    return Step(jnp.zeros((1, n)), rows(MEAN), rows(np.log(SCALE)), *shape, *odds)


def zeros(gone):
    return special.log_expit(np.where(gone, GONE, -GONE)).sum() - np.log1p(
        -(special.expit(GONE) ** 4)
    )


def history(table):
    return History.of(svmc.read_panel(table, unit="unit", period="year"))


@pytest.mark.parametrize(
    ("start", "end"),
    [([4, 3, 2, 1], [5, 2, 2, 1]), ([4, 3, 2, 0], [4, 2, 3, 0]), ([4, 3, 0, 0], [4, 3, 0.1, 0])],
    ids=["inside", "on a face", "entering from an edge"],
)
def test_the_density_is_scipys_student_t_on_the_tangent_space(start, end, x64):
    s, after = (np.sqrt(geometry.normalise(x)) for x in (start, end))
    v, inside = tangent(s[:, None], after[:, None])[:, 0], s > 0
    entering = ~inside & (v > 0)
    frame = linalg.null_space(s[None, inside])
    mean = frame.T @ MEAN[inside]
    conditioned = np.linalg.inv(frame.T @ np.diag(SCALE[inside] ** -2.0) @ frame)
    shape = linalg.block_diag(
        conditioned + ALONG**2 * np.outer(mean, mean), *[SPREAD**2] * entering.sum()
    )
    x = np.r_[frame.T @ v[inside] - mean, np.log(v[entering] / SCALE[entering])]
    expected = stats.multivariate_t(shape=shape, df=FREEDOM).logpdf(x) - np.log(v[entering]).sum()
    expected += zeros(~inside & ~entering) + special.log_expit(-UNCHANGED) * (not entering.any())
    found = jax.jit(Step.log_joint)(step(1), Outcome.of(s[:, None], v[:, None]))
    assert found.item() == pytest.approx(expected, rel=1e-10)


def test_unchanged_rows_and_vertices_are_probabilities(x64):
    s = np.array([[0.5, 0.5, 0.5, 0.5], [1, 0, 0, 0]]).T
    found = jax.jit(Step.log_joint)(step(2), Outcome.of(s, 0 * s))
    np.testing.assert_allclose(
        found[0], np.array([special.log_expit(UNCHANGED), 0]) + [zeros(x == 0) for x in s.T]
    )


def test_moves_are_drawn_from_the_density(x64):
    """Then each parameter's score has a mean of 0."""
    n = 20_000
    s = np.sqrt(np.repeat([[0.4, 0.3, 0.2, 0.1], [0.6, 0.4, 0, 0], [1, 0, 0, 0]], n, axis=0).T)

    @jax.jit
    def scores(given):
        seen = Outcome.of(*given.sample(jax.random.key(0), s))
        nudged = jax.jacfwd(
            lambda d: Step(*(x + each for x, each in zip(given, d, strict=True))).log_joint(seen)
        )
        return nudged(jnp.zeros(len(given)))[0, :, 1:]

    found = np.asarray(scores(step(3 * n))).reshape(3, n, -1)
    assert np.all(np.abs(found.mean(axis=1)) <= 4.5 * stats.sem(found, axis=1) + 1e-9)


def test_the_density_of_directions_adds_up_to_one(x64):
    s = np.sqrt([0.5, 0.3, 0.2, 0])
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    toward = np.pad(
        linalg.null_space(s[None, :3]) @ [np.cos(angles), np.sin(angles)], [(0, 1), (0, 0)]
    )
    arguments = (step(200, -50.0), None, np.tile(s[:, None], 200), toward, np.linspace(-11, 3, 281))
    total = 2 * np.pi * np.exp(jax.jit(direction_density)(*arguments)).mean()
    assert total == pytest.approx(np.exp(zeros(s == 0)), rel=1e-5)  # the chance of that face


def test_a_move_leads_to_its_end_and_stops_at_the_boundary(x64):
    rng = np.random.default_rng(0)
    start, end = rng.dirichlet(np.ones(4), (2, 200)) * (
        rng.random((2, 200, 4)) < [2, 0.7, 0.7, 0.7]
    )
    s, after = (np.sqrt(geometry.normalise(x)).T for x in (start, end))
    v, move = tangent(s, after), jax.jit(arrive)
    np.testing.assert_allclose(np.linalg.norm(v, axis=0), geometry.distance(start, end), atol=1e-12)
    np.testing.assert_allclose(move(s, v), after, atol=1e-12)
    far = np.asarray(move(s, 5 * v))
    assert far.min() == 0 and np.allclose(np.sum(far**2, axis=0), 1)


def test_moves_bridge_gaps_and_know_their_duration():
    rows = [("x", 2000, 5, 3, 2), ("x", 2001, 4, 4, 2), ("x", 2004, 3, 4, 3), ("y", 2001, 0, 0, 0)]
    rows += [("y", 2000, 10, 10, 0), ("y", 2002, 10, 10, 0), ("z", 2002, 1, 2, 3)]
    made = history(pd.DataFrame(rows, columns=["unit", "year", *"abc"]))
    observed = design(made).observed
    assert len(made) == 3 and made.units[made.movers.ravel()].tolist() == ["x", "y", "x"]
    np.testing.assert_allclose(np.exp(observed.terms.log_gap), [1, 2, 3])
    assert observed.outcome.unchanged.tolist() == [0, 1, 0]


def test_the_order_of_the_parts_does_not_matter():
    table = small_panel()
    ours, theirs = (design(history(table[["unit", "year", *order]])) for order in ("abc", "cab"))
    for name in ("past", "unrest", "absence"):
        a, b = (getattr(each.observed.terms, name) for each in (ours, theirs))
        np.testing.assert_allclose(a[:, [2, 0, 1]], b, atol=1e-10)
    a, b = (each.features.of_past(each.observed.terms) for each in (ours, theirs))
    np.testing.assert_allclose(a.T @ a, b.T @ b, atol=1e-6)  # the prior covariance that they give


def test_terms_that_two_periods_cannot_inform_stay_out_of_a_forecast():
    made = design(history(small_panel()).until(1))
    assert not made.typical.informed_past[:6].any() and not made.typical.informed_unrest[:4].any()
    assert np.abs(made.features.past.loadings).max() <= 1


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
