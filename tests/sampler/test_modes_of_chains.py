"""What is made of chains that disagree, on made-up draws whose right reading is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from svmc.inference.diagnostics import diagnose
from svmc.inference.mcmc import run
from svmc.inference.mcmc.stopping import Stopping
from svmc.inference.modes import status
from svmc.inference.modes.grouping import group_chains, group_with_labels
from svmc.inference.modes.mass import bennett
from svmc.inference.modes.shares import Masses, allot
from svmc.inference.settings import Settings
from svmc.inference.state import Chain, Trace
from svmc.models.posterior import Watched


def noise(chains=4, draws=1000):
    return np.random.default_rng(0).normal(size=(chains, draws, 20))


def as_trace(values):
    ones = np.ones((*values.shape[:2], 1, 1))
    watched = Watched({"weight": ones, "x": values[:, :, None, None]}, {})
    return Trace({}, watched, np.zeros(values.shape[:2]), {})


def outcome(values, log_masses=0.0, error=0.01):
    """The chains predict alike only if their means in quantity 7 are alike."""
    masses = Masses(log_masses + np.zeros(len(values)), np.full(len(values), error))
    predictions = -((values[..., 7].mean(axis=1)[:, None] - [0, 8]) ** 2) / 2
    return status.find_modes(as_trace(values), lambda: masses, lambda: predictions)


def two_modes(second):
    values = noise(len(second))
    values[..., 7] += 8 * np.array(second)[:, None]
    return values


def test_chains_are_grouped_by_a_gap_that_no_one_quantity_shows():
    values = noise()
    assert not group_chains(as_trace(values)).any()
    values[[1, 3]] += 1.6
    np.testing.assert_array_equal(group_chains(as_trace(values)), [0, 1, 0, 1])


def test_a_mode_whose_components_change_places_is_one_mode():
    means = np.array([[0, 10], [0, 10], [10, 0], [0, 20]])[:, None, :, None]
    x = np.random.default_rng(0).normal(means, 1, (4, 200, 2, 1))
    watched = Watched({"weight": np.full((4, 200, 2, 1), 0.5), "x": x}, {})
    trace = Trace({}, watched, np.zeros((4, 200)), {})
    np.testing.assert_array_equal(group_chains(trace), [0, 0, 0, 1])
    teams = group_with_labels(trace)
    assert teams[0] == teams[1] and len(set(teams)) == 3


def test_modes_that_no_chain_leaves_are_weighed_by_mass_and_not_by_their_chains():
    modes, trusted, _ = outcome(two_modes([0, 0, 0, 0, 1, 1]), np.log([1, 1, 1, 1, 3, 3]))
    assert trusted and [mode.chains for mode in modes] == [(4, 5), (0, 1, 2, 3)]
    assert modes[0].share == pytest.approx(0.75, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_one_slow_quantity_is_not_cut_into_modes(seed):
    values, steps = noise(), np.random.default_rng(seed).normal(size=(4, 6000))
    values[..., 7] = lfilter([1], [1, -0.999], steps)[:, -1000:]
    (mode,), trusted, _ = outcome(values)
    health = diagnose(values)
    assert not trusted and mode.rhat > 1.1
    assert (mode.rhat, mode.ess) == pytest.approx((health.rhat.max(), health.ess.min()))


def test_chains_that_rarely_cross_are_one_posterior_that_has_not_converged():
    values = noise()
    values[0, 400:, 7] += 8
    modes, trusted, _ = outcome(values)
    assert len(modes) == 1 and not trusted


def test_a_mode_of_no_weight_adds_no_effective_draws():
    values = two_modes([0, 0, 1, 1])
    steps = np.random.default_rng(1).normal(size=(2, 1000, 1))
    values[:2] += lfilter([0.3], [1, -0.88], steps, axis=1)
    modes, trusted, ess = outcome(values, np.log([1, 1, 1e-4, 1e-4]))
    assert all(mode.sound for mode in modes) and modes[0].ess < 400 < modes[1].ess
    assert not trusted and ess == pytest.approx(modes[0].ess, rel=1e-3)


def test_a_heavy_mode_with_one_chain_has_no_r_hat_and_is_not_trusted():
    modes, trusted, _ = outcome(two_modes([0, 0, 0, 1]))
    assert len(modes) == 2 and not trusted


def test_halves_that_weigh_the_modes_differently_are_not_trusted():
    values = two_modes([0, 0, 1, 1])
    assert outcome(values).trusted and not outcome(values, np.array([0, 0, -1, 1])).trusted


def test_a_quantity_that_is_frozen_in_each_chain_earns_no_modes():
    values = noise()
    values[..., 7] = np.arange(4)[:, None] // 2
    modes, trusted, _ = outcome(values)
    assert len(modes) == 1 and not trusted


def test_a_chain_is_negligible_only_once_that_is_sure():
    masses = Masses(np.array([0, -3, -8, -20]), np.array([0.3, 0.3, 0.3, 15]))
    np.testing.assert_array_equal(masses.negligible(), [False, False, True, False])


@pytest.mark.parametrize(
    ("groups", "shares", "most", "sources"),
    [
        ([0, 0], [1], 12, [0, 1, 0, 1]),
        ([0, 1, 2, 2], [0.5, 0.49, 0.01], 12, [0, 0, 1, 1, 2]),
        ([0, 1, 2], [0.2, 0.5, 0.3], 4, [0, 1, 1, 2]),
    ],
)
def test_every_mode_keeps_a_chain_and_a_notable_one_gets_two(groups, shares, most, sources):
    assert allot(np.array(groups), np.array(shares), 4, most) == sources


@pytest.mark.parametrize(("groups", "due"), [([0, 0, 1, 0], True), ([0, 0, 0, 0], False)])
def test_even_a_negligible_second_mode_starts_a_search_for_others(groups, due):
    """These are the masses of an election's chains, all of which missed its heaviest mode."""
    chains = [Chain(np.zeros(2, np.uint32), {}, None)] * 4
    masses = Masses(np.array([0, -3.4, -13.8, -2.8]), np.full(4, 0.5))
    after = run._keep_heavy_modes(run.Run(chains, [], []), np.array(groups), masses, Settings())
    assert after.search_due == due and [each.chain for each in after.dropped] == [2]


def test_bennetts_estimate_is_within_its_error_as_often_as_that_says():
    rng = np.random.default_rng(0)  # Gaussian log weights lie half their variance from the truth
    found = [bennett(rng.normal(5 - 0.5, 1, 8), rng.normal(5 + 0.5, 1, 8)) for _ in range(400)]
    z = np.array([(estimate - 5) / error for estimate, error in found])
    assert abs(z.mean()) < 4.5 / 20 and abs(z.std() - 1) < 4.5 / np.sqrt(800)


def test_padding_does_not_dilute_the_halves_disagreement():
    groups, masses = np.zeros(2, int), Masses(np.zeros(2), np.ones(2))
    predictions = np.array([[-1.0, -2.0, 0, 0], [-1.1, -1.9, 0, 0]])
    assert status.disagreement(groups, masses, predictions) == pytest.approx(0.1)


@pytest.mark.parametrize(("share", "restarts"), [(0.2, True), (0.03, False)])
def test_a_slow_mode_that_bars_the_status_is_tuned_again(share, restarts):
    modes = [
        status.Mode(None, (0, 1), rhat=1.005, ess=600, share=1 - share),
        status.Mode(None, (2, 3), rhat=1.1, ess=20, share=share),
    ]
    found = status.FoundModes(modes, False, status.pooled_ess(modes))
    assert found.ess > status.MODE_ESS
    rules = Stopping(Settings(), sweeps=1000, chains=4, restarts=0, searches=2)
    assert rules.should_restart(found) == restarts
