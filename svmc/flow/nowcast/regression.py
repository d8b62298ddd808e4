"""A draw from the posterior of a linear regression on one period's rows, for many chains at once.

The draw solves the normal equations with noise added to their right side (Papandreou and Yuille,
2010). Conjugate gradients solve them, since one factorisation serves every chain as a
preconditioner, where a factorisation for each chain and sweep would take far longer.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from svmc.flow.coordinates import Parts, total
from svmc.flow.simulator import AtRows
from svmc.gp.process import Params

Coefficients = Float[np.ndarray, "chain K P r"]
TOLERANCE = 0.03  # the root mean square error of a solution, in posterior standard deviations


class Effect(NamedTuple):
    """A sum of features times coefficients. The first is common to all rows, and the rest local."""

    features: Float[np.ndarray, "r n"]
    amplitude: Float[np.ndarray, "chain 1 P r"]

    @classmethod
    def of(cls, name: str, here: AtRows, draws: Params, parts: int) -> Self:
        """Return one of Flow's shocks. That of a lone unit, which has none, is always 0."""
        if name in here.features:
            return cls(np.vstack(here.features[name]), here.amplitudes(draws)[name])
        ones = np.ones_like(here.rows.level[:1])
        return cls(ones, np.zeros((len(draws["field"]), 1, parts, 1)))

    def alike(self, common: float, local: float) -> "Effect":
        """Return an effect on the same features, with these standard deviations in a usual row."""
        squares = np.mean(self.features**2, axis=1)
        amplitude = np.full(self.amplitude.shape, local / np.sqrt(squares[1:].sum() or 1))
        amplitude[..., 0] = common / np.sqrt(squares[0])
        return Effect(self.features, amplitude)

    def value(self, coefficients: Coefficients) -> Parts:
        return _times(self.amplitude * coefficients, self.features)

    def score(self, response: Parts) -> Coefficients:
        return self.amplitude * _times(response, self.features.T)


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


class Regression(NamedTuple):
    """The response is the sum of each effect times its gain, plus standard normal noise.

    Its part along `radial` is not observed. The coefficients are standard normal a priori.
    """

    effects: Sequence[Effect]
    gains: Sequence[Float[np.ndarray, "chain K P n"]]
    radial: Float[np.ndarray, "chain K P n"]  # unit vectors, or 0

    def _split(self, coefficients: Coefficients) -> list[Coefficients]:
        ends = np.cumsum([len(effect.features) for effect in self.effects])
        return np.split(coefficients, ends[:-1], axis=-1)

    def _score(self, response: Parts) -> Coefficients:
        observed = response - self.radial * total(self.radial * response)
        pairs = zip(self.effects, self.gains, strict=True)
        return np.concatenate([effect.score(gain * observed) for effect, gain in pairs], axis=-1)

    def _precision_times(self, coefficients: Coefficients) -> Coefficients:
        terms = zip(self.effects, self.gains, self._split(coefficients), strict=True)
        fitted = [gain * effect.value(own) for effect, gain, own in terms]
        return coefficients + self._score(sum(fitted[1:], fitted[0]))

    def _information(self, i: int, j: int) -> Float[np.ndarray, "K P r P s"]:
        """Return the chains' mean information between two effects, at amplitudes of 1."""
        first, second, (chains, _, P, _) = self.gains[i], self.gains[j], self.radial.shape
        by_row = np.einsum("ckpn,pq->kpqn", first * second, np.eye(P))
        by_row -= np.einsum("ckpn,ckqn->kpqn", first * self.radial, second * self.radial)
        weighted = by_row[:, :, None] / chains * self.effects[i].features[:, None]
        return _times(weighted, self.effects[j].features.T)

    def whitening(self) -> Whitening:
        amplitude = np.concatenate([effect.amplitude for effect in self.effects], axis=-1)
        (_, K, P, _), r, numbers = self.radial.shape, amplitude.shape[-1], range(len(self.effects))
        rows = [np.concatenate([self._information(i, j) for j in numbers], -1) for i in numbers]
        information = np.concatenate(rows, axis=2).reshape(K, P * r, P * r)
        typical = np.sqrt(np.mean(amplitude**2, axis=0)).ravel()
        lower = [cholesky(np.outer(typical, typical) * x + np.eye(P * r)).T for x in information]
        root = np.stack([solve_triangular(x, np.eye(P * r), lower=True) for x in lower])
        diagonal = np.diagonal(information, axis1=1, axis2=2).reshape(K, P, r)
        ratio = (1 + typical.reshape(P, r) ** 2 * diagonal) / (1 + amplitude**2 * diagonal)
        return Whitening(root.astype("f4"), np.sqrt(ratio))

    def draw(
        self,
        rng: np.random.Generator,
        response: Parts,
        guesses: Sequence[Coefficients],
        whitening: Whitening,
    ) -> list[Coefficients]:
        """Return each effect's coefficients."""
        guess = np.concatenate(guesses, axis=-1)
        noisy = response + rng.standard_normal(response.shape)
        right = self._score(noisy) + rng.standard_normal(guess.shape)
        left_over = whitening.transposed(right - self._precision_times(guess))

        def whitened_precision_times(z: Coefficients) -> Coefficients:
            return whitening.transposed(self._precision_times(whitening.forward(z)))

        return self._split(guess + whitening.forward(_solve(whitened_precision_times, left_over)))


def _times(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply in one product, which is faster than NumPy's product for each leading index."""
    return (x.reshape(-1, len(matrix)) @ matrix).reshape(*x.shape[:-1], -1)


def _solve(product: Callable[[np.ndarray], np.ndarray], right: np.ndarray) -> np.ndarray:
    size, shape = right.size, right.shape
    matrix = LinearOperator((size, size), lambda x: product(x.reshape(shape)).ravel(), dtype=float)
    return cg(matrix, right.ravel(), rtol=0, atol=TOLERANCE * np.sqrt(size))[0].reshape(shape)
