"""Where EM puts the chains."""

import numpy as np

import svmc
from svmc.gp.basis import build_bases
from svmc.inference.starts import find_starts
from svmc.inference.target import Target

DATA = svmc.simulate(svmc.SvM(svmc.SquaredExponential(0.5, 2.0), [0, 1]), 400, rho=10)


def test_chains_start_from_the_median_of_a_learned_sigma_up_to_where_the_data_pull_it(x64):
    prior = svmc.LogNormal(0.2, 0.5)  # ten times too small
    model = svmc.SvM(svmc.SquaredExponential(svmc.LogNormal(0.8, 0.2), prior), [0, 1])
    bases = build_bases(model.kernels, DATA.locations, lowest_omega=np.array([0.5]))
    target = Target.of(model, DATA, bases)
    starts = find_starts(np.random.default_rng(0), target, 6, omega=0.5)
    sigmas = np.array([start["sigma"].item() for start in starts])
    assert sigmas[0] > 2 and sigmas[4] > 2
    np.testing.assert_allclose(sigmas[[1, 2, 3, 5]] / sigmas[0], [0, 1 / 3, 2 / 3, 0], atol=1e-6)
    assert all(start["omega"] == 0.5 for start in starts)
    (lone,) = find_starts(np.random.default_rng(0), target, 1)
    assert lone["sigma"] == 0


def test_em_takes_a_likelihood_with_a_constant_in_float64(x64):
    class Promoted(svmc.IV):
        @staticmethod
        def likelihood(**values):
            mixture = svmc.IV.likelihood(**values)
            return mixture._replace(log_rho=mixture.log_rho + np.zeros(1))

    (end,) = find_starts(np.random.default_rng(0), Target.of(Promoted(), DATA, ()), 1)
    resultant = DATA.directions.sum(axis=0)
    assert end["mean"][0] @ resultant > 0.99 * np.linalg.norm(end["mean"]) * np.linalg.norm(
        resultant
    )
