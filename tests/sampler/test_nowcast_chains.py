"""The nowcast's two Gibbs samplers, beside importance sampling from their priors."""

from itertools import islice

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from experiments import flow_calibration
from svmc.flow.density import Outcome
from svmc.flow.growth import Growth
from svmc.flow.nowcast import progress, shocks, skew, stages
from svmc.flow.nowcast.paths import nowcast
from svmc.flow.nowcast.posterior import KEPT
from svmc.flow.nowcast.regression import Effect
from svmc.flow.simulator import Simulator
from svmc.reading.feed.rows import Reported

PRIOR_DRAWS = 100_000


def z_scores(by_chain, drawn, weights):
    expected = np.tensordot(weights, drawn, 1)
    variance = by_chain.var(axis=0) / len(by_chain)
    variance += np.tensordot(weights**2, (drawn - expected) ** 2, 1)
    return np.abs(by_chain.mean(axis=0) - expected) / np.sqrt(variance)


def test_the_turnout_and_the_fractions_counted():
    rng, chains, (turnout_sd, scale, freedom) = np.random.default_rng(0), 2000, (0.1, 0.04, 5)
    so_far = np.array([0.08, -0.05, -0.5, -3.0])
    feed = Reported(np.arange(4), np.ones((4, 2)), np.array([1, 0.7, 0.7, np.nan]), False, True)
    kernels, each = stages.Stages.of(feed), np.ones((chains, 1, 4))
    growth = Growth(0 * each, scale * each, freedom * each[..., :1])
    shock = Effect(np.ones((1, 4)), np.full((chains, 1, 1, 1), turnout_sd))
    sweeps = list(islice(progress.Count(so_far[None], growth, shock, kernels).sweeps(rng), 30, 40))
    ours = np.mean([np.c_[x.counted, x.growth_shock[:, 0, 0]] for x in sweeps], axis=0)

    gammas = rng.gamma(stages.PRIORS, size=(PRIOR_DRAWS, *stages.PRIORS.shape))[:, kernels.kinds]
    running = np.cumsum(gammas, axis=-1) / gammas.sum(axis=-1, keepdims=True)
    at = np.argmax(running > rng.random((PRIOR_DRAWS, 4, 1)), axis=-1), np.arange(4)
    turnout, pace = rng.normal(size=(2, PRIOR_DRAWS, 1))
    centre = kernels.centre[at] + (1 - np.exp(kernels.centre[at])) * progress.PACE * pace
    spread, error = kernels.spread[at], so_far - turnout_sd * turnout - centre
    both = np.hypot(scale, spread)
    weights = softmax(stats.t.logpdf(error, freedom, scale=both).sum(axis=1))
    rest = spread * scale / both * np.sqrt((freedom + (error / both) ** 2) / (freedom + 1))
    log_counted = centre + (spread / both) ** 2 * error + rest * rng.standard_t(6, rest.shape)
    theirs = np.c_[np.exp(np.minimum(log_counted, 0)), turnout]
    assert z_scores(ours, theirs, weights).max() < 4.5


@pytest.mark.parametrize("K", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_swing_beside_a_skew(K, x64):
    """At one draw of the lasting parameters, on a panel with zeros and every kind of block."""
    history, rng = flow_calibration.simulator().history, np.random.default_rng(K)
    model = flow_calibration.MODEL.updated(K=K)
    simulator, time = Simulator(model, history, model.bases()), history.time[-1] + 1
    shapes = model.posterior(history).shapes
    one = {name: 0.5 * rng.normal(size=(1, *shape)) for name, shape in shapes.items()}
    one = simulator.with_period(one, lambda x: x[:, :1])
    early, counted = np.arange(1, 5), np.array([1, 1, 0.8, 0.9])
    shares = simulator.paths(one, np.array([time]), 0).shares[0, early, 0]

    def copies(count):
        return {name: np.broadcast_to(x, (count, *x.shape[1:])) for name, x in one.items()}

    def student(shape):
        return np.sqrt(shocks.FREEDOM / rng.chisquare(shocks.FREEDOM, shape))

    memory, draws = simulator.memory_before(time), simulator.in_new_period(copies(PRIOR_DRAWS), rng)
    draws["shock"][..., 1:] *= student((PRIOR_DRAWS, 1, 1, 1, 1))
    rows = simulator.rows(memory, time)
    theirs = simulator.at(rows).step(draws).draw(rng, rows.last_row, rows.start).mT[:, 5:]

    here = simulator.at(jax.tree.map(lambda x: x[..., early], rows))
    seen = Outcome.of(here.rows.last_row, here.rows.start, np.sqrt(shares.T), early > 0)
    coefficients = rng.normal(size=draws["shock"][:, 0].shape)
    coefficients[..., :1] *= student((PRIOR_DRAWS, 1, 1, 1))
    values = {
        "skew": Effect.of("shock", here, draws, 3)
        .alike(skew.COMMON, skew.LOCAL)
        .value(coefficients),
        "skew_constants": rng.normal(size=(PRIOR_DRAWS, 3)),
    }
    noise = 1 / (4 * counted * np.exp(memory.log_size.value[0, early]))
    steps = skew.Skew(seen.start, noise).added(here.step(draws), values, counted[None])
    log_joint = jax.jit(jax.vmap(lambda step: step.log_joint(seen)))(steps)
    weights = softmax(logsumexp(log_joint, axis=1).sum(axis=1))

    chains, feed = 1500, Reported(early, shares, counted, False, False)
    paths, _ = nowcast(simulator, copies(chains), time, feed, chains * KEPT, 0)
    ours = np.sqrt(paths.shares[:, 5:]).reshape(KEPT, chains, *theirs.shape[1:])
    centre = np.tensordot(weights, theirs, 1)
    for statistic in (lambda x: x, lambda x: np.abs(x - centre)):
        by_chain, drawn = statistic(ours).mean(axis=0), statistic(theirs)
        assert z_scores(by_chain, drawn, weights).max() < 4.5
    even = np.full(PRIOR_DRAWS, 1 / PRIOR_DRAWS)
    assert z_scores(ours.mean(axis=0), theirs, even).max() > 9  # so the rows did tell
