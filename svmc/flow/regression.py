"""A draw of one period's shock from the posterior of a linear regression, for many chains at once.

The draw solves the normal equations with noise added to their right side (Papandreou and Yuille,
2010). Conjugate gradients solve them, since one factorisation serves every chain as a
preconditioner, where a factorisation for each chain and sweep would take far longer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from svmc.flow.coordinates import Parts, total

Coefficients = Float[np.ndarray, "chain K P r"]
TOLERANCE = 0.03  # the root mean square error of a solution, in posterior standard deviations


class Whitening(NamedTuple):
    """A map from standard normal vectors to those with about each chain's posterior covariance."""

    root: Float[np.ndarray, "K Pr Pr"]  # for the mean of the chains
    scale: Coefficients

    def forward(self, z: Coefficients) -> Coefficients:
        return self.scale * _each_component(z, self.root)

    def transposed(self, x: Coefficients) -> Coefficients:
        return _each_component(self.scale * x, self.root.mT)


def _each_component(x: Coefficients, matrices: np.ndarray) -> Coefficients:
    flat = x.reshape(*x.shape[:2], -1).swapaxes(0, 1).astype(matrices.dtype)
    return (flat @ matrices).swapaxes(0, 1).reshape(x.shape).astype(float)


class ShockRegression(NamedTuple):
    """The response is `gain` times the shock, plus standard normal noise.

    Its part along `radial` is not observed. The coefficients are standard normal a priori.
    """

    features: Float[np.ndarray, "r n"]
    amplitude: Float[np.ndarray, "chain 1 P r"]
    gain: Float[np.ndarray, "chain K P n"]
    radial: Float[np.ndarray, "chain K P n"]  # unit vectors

    def shocks(self, coefficients: Coefficients) -> Parts:
        return _times(self.amplitude * coefficients, self.features)

    def _score(self, response: Parts) -> Coefficients:
        observed = response - self.radial * total(self.radial * response)
        return self.amplitude * _times(self.gain * observed, self.features.T)

    def _precision_times(self, coefficients: Coefficients) -> Coefficients:
        return coefficients + self._score(self.gain * self.shocks(coefficients))

    def whitening(self) -> Whitening:
        (chains, K, P, _), r = self.gain.shape, len(self.features)
        ignored = self.gain * self.radial
        by_row = np.einsum("ckpn,pq->kpqn", self.gain**2, np.eye(P)) / chains
        by_row -= np.einsum("ckpn,ckqn->kpqn", ignored, ignored) / chains
        information = _times(by_row[:, :, None] * self.features[:, None], self.features.T)
        information = information.reshape(K, P * r, P * r)
        typical = np.sqrt(np.mean(self.amplitude**2, axis=0)).ravel()
        lower = [cholesky(np.outer(typical, typical) * x + np.eye(P * r)).T for x in information]
        root = np.stack([solve_triangular(x, np.eye(P * r), lower=True) for x in lower])
        diagonal = np.diagonal(information, axis1=1, axis2=2).reshape(K, P, r)
        ratio = (1 + typical.reshape(P, r) ** 2 * diagonal) / (1 + self.amplitude**2 * diagonal)
        return Whitening(root.astype("f4"), np.sqrt(ratio))

    def draw(
        self, rng: np.random.Generator, response: Parts, guess: Coefficients, whitening: Whitening
    ) -> Coefficients:
        noisy = response + rng.standard_normal(response.shape)
        right = self._score(noisy) + rng.standard_normal(guess.shape)
        left_over = whitening.transposed(right - self._precision_times(guess))

        def whitened_precision_times(z: Coefficients) -> Coefficients:
            return whitening.transposed(self._precision_times(whitening.forward(z)))

        return guess + whitening.forward(_solve(whitened_precision_times, left_over))


def _times(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply in one product, which is faster than NumPy's product for each leading index."""
    return (x.reshape(-1, len(matrix)) @ matrix).reshape(*x.shape[:-1], -1)


def _solve(product: Callable[[np.ndarray], np.ndarray], right: np.ndarray) -> np.ndarray:
    size, shape = right.size, right.shape
    matrix = LinearOperator((size, size), lambda x: product(x.reshape(shape)).ravel(), dtype=float)
    return cg(matrix, right.ravel(), rtol=0, atol=TOLERANCE * np.sqrt(size))[0].reshape(shape)
