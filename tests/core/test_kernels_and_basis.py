import jax
import mpmath
import numpy as np
import pytest

import svmc
from svmc.gp.basis import TOLERANCE, build_basis, principal_basis
from svmc.support import memory

X = np.random.default_rng(0).dirichlet(np.ones(3), 400)


def test_matern_52_and_its_gradient_at_zero_distance(x64):
    kernel = svmc.Matern(2.5, 1, 1)
    assert kernel(np.ones((1, 2)), np.full((1, 2), 2.0)).item() == pytest.approx(
        0.317283363954, rel=1e-11
    )
    for smoothness in (0.5, 2.5, 3.2):
        gradient = jax.grad(lambda x, s=smoothness: svmc.Matern(s, 1)(x, X[:1]).sum())(X[:1])
        assert np.all(gradient == 0)


@pytest.mark.parametrize("nu", [0.01, 0.2, 0.5, 0.99, 1, 1.5, 2, 3.7, 12, 300])
def test_matern_of_any_smoothness_matches_mpmath(nu):
    distances = np.array([1e-6, 1e-3, 0.1, 0.5, 1, 2, 6])
    r = [mpmath.sqrt(2 * nu) * d / 0.7 for d in distances]
    exact = [4 * 2 ** (1 - nu) / mpmath.gamma(nu) * x**nu * mpmath.besselk(nu, x) for x in r]
    ours = svmc.Matern(nu, 0.7, 2)(np.zeros((1, 1)), np.r_[0, distances][:, None])[0]
    np.testing.assert_allclose(ours, np.array([4, *exact], float), atol=1e-10, rtol=0)


@pytest.mark.parametrize("kernel", [svmc.SquaredExponential(0.3, 1), svmc.Matern(2.5, 0.8, 1)])
def test_basis_holds_its_tolerance_and_extends_to_new_locations(kernel):
    basis = principal_basis(kernel, kernel.omega, X, TOLERANCE)
    design = basis.evaluate(kernel, kernel.omega, X)
    assert len(design) < len(X)
    assert np.trace(kernel(X, X) - design.T @ design) / len(X) <= TOLERANCE
    new = np.random.default_rng(1).dirichlet(np.ones(3), 50)
    extended = basis.evaluate(kernel, kernel.omega, new)
    np.testing.assert_allclose(extended.T @ design, kernel(new, X), atol=1e-4)


def test_full_rank_is_exact_even_with_repeated_locations():
    kernel, x = svmc.Matern(0.5, 0.2, 1), np.r_[X[:40], X[:40]]
    design = principal_basis(kernel, 0.2, x, 0).evaluate(kernel, 0.2, x)
    np.testing.assert_allclose(design.T @ design, kernel(x, x), atol=1e-8)


@pytest.mark.parametrize("kernel", [svmc.SquaredExponential(), svmc.Matern(2.5)])
def test_a_learned_basis_holds_for_every_larger_omega(kernel):
    basis = build_basis(kernel, 0.3, X, TOLERANCE)
    for omega in np.geomspace(0.3, 30, 9):
        assert 1 - np.sum(basis.evaluate(kernel, omega, X) ** 2) / len(X) <= TOLERANCE


def test_a_basis_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e6)
    with pytest.raises(svmc.InputError, match=r"needs about .* GB.*larger omega"):
        build_basis(svmc.Matern(0.5), 0.1, X, TOLERANCE)


def test_a_basis_from_a_sample_holds_its_tolerance_at_locations_far_from_that(monkeypatch):
    monkeypatch.setattr("svmc.gp.basis.BLOCK", 64)
    kernel, x = svmc.SquaredExponential(0.5, 1), np.r_[X, 3 + X[:2], -3 + X[:1]]
    design = principal_basis(kernel, 0.5, x, TOLERANCE).evaluate(kernel, 0.5, x)
    assert len(design) <= 64 and 1 - np.sum(design**2) / len(x) <= TOLERANCE
    gram = design @ design.T
    np.testing.assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-8)
