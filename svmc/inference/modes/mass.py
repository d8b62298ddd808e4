"""The posterior mass of the region that a chain samples, by annealed importance sampling.

The reference is a Gaussian about the chain's draws, with its metric as covariance. Paths are
annealed from there to the posterior, and from the chain's draws back. The first kind understate the
log mass and the second overstate it, and Bennett's acceptance ratio combines them. The mean log
density plus the metric's log volume would be cheaper, but can be out by 5 to 10 between modes.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.float32 import lowered
from svmc.inference.mcmc.integrator import kick_and_drift
from svmc.inference.metric.coordinates import Coordinates, Vector, positions
from svmc.inference.metric.estimation import covariance_about
from svmc.inference.state import Chain, Metric, as_key, choose, new_key
from svmc.inference.target import Target
from svmc.models.posterior import Posterior, log_total
from svmc.models.priors import KernelScale, Residual

PATHS = 8  # each way
LEAPFROGS = 3  # for each accept step, which is at full precision and so costs as much as they do
PERSISTENCE = 0.6  # of the momentum, from one accept step to the next
STEPS = 0.7 ** np.arange(2 * PATHS)  # the step sizes that are tried, on paths of TRIAL leapfrogs
TRIAL, LEAST_ACCEPTANCE = 42, 0.8


class Reference(NamedTuple):
    """Coordinates u in which a chain's draws are about standard normal."""

    metric: Metric
    centre: Vector
    held: Params  # any learned scales of the kernel
    quadrature: AnyArray  # nodes and weights, by which residuals are integrated out

    @classmethod
    def of(cls, chain: Chain, draws: list[Params], target: Target) -> Self:
        posterior, metric = target.posterior, covariance_about(draws, target, chain.tuning)
        centre = positions(draws, posterior, metric).mean(axis=0)
        held = {name: chain.params[name] for name in posterior.having(KernelScale)}
        spread = sum(prior.sd for prior in posterior.priors_of(Residual).values())
        nodes, weights = np.polynomial.hermite_e.hermegauss(int(2 + 10 * spread) if spread else 1)
        return cls(metric, centre, held, np.array([nodes, weights / sum(weights)]))

    def log_ratio(self, u: Array, posterior: Posterior) -> Array:
        """The log of the posterior's density over the standard normal's, less a log volume."""
        coordinates = Coordinates(posterior, self.metric)
        position = self.centre + coordinates.velocity(u)
        params = coordinates.params(position) | self.held
        fields, terms = posterior.fields(params), []
        for node, weight in self.quadrature.T:
            residuals = {name: node.reshape(1, 1) for name in posterior.having(Residual)}
            terms.append(jnp.log(weight) + posterior.log_joint(params | residuals, fields))
        likelihood = log_total(jnp.concatenate(terms)).sum()
        log_prior = posterior.log_prior(params) + coordinates.log_jacobian(position)
        return log_prior + likelihood + jnp.sum(u**2) / 2


class AnnealedPath(NamedTuple):
    key: AnyArray
    u: Float[AnyArray, " d"]  # where it starts
    ends: AnyArray  # between which goes the square root of the power of `Reference.log_ratio`
    step: AnyArray


def _anneal(
    path: AnnealedPath, reference: Reference, target: Target, moves: Array
) -> tuple[Array, Array]:
    """Return one path's log weight and acceptance rate. Only its forces are in float32."""
    exact, quick = (
        target.posterior.given_omega(reference.held),
        target.for_gradients(reference.held),
    )
    ratio_at = partial(reference.log_ratio, posterior=exact)

    def slope_at(u: Array) -> Array:
        return jax.grad(lowered(reference).log_ratio)(lowered(u), quick).astype(u.dtype)

    def power_at(t: Array) -> Array:
        return (path.ends[0] + (path.ends[1] - path.ends[0]) * t / moves) ** 2

    def noise(t: Array) -> tuple[Array, Array]:
        normal_key, uniform_key = jax.random.split(jax.random.fold_in(as_key(path.key), t))
        return jax.random.normal(normal_key, path.u.shape), jax.random.uniform(uniform_key, (2,))

    def move(t: Array, carry: tuple) -> tuple:
        """Take leapfrogs with persistent momentum, which a rejection reverses (Horowitz, 1991)."""
        (u, momentum, slope, ratio), log_weight, accepted = carry
        power, (fresh, (for_step, for_accepting)) = power_at(t), noise(t)
        log_weight += (power - power_at(t - 1)) * ratio
        momentum = PERSISTENCE * momentum + (1 - PERSISTENCE**2) ** 0.5 * fresh
        kick, drift = kick_and_drift(path.step * (0.4 + 0.6 * for_step))

        @jax.named_scope("leapfrog")
        def leapfrog(_: Array, state: tuple) -> tuple:
            u, momentum, slope = state
            halfway = momentum + kick * (power * slope - u)
            slope = slope_at(u := u + drift * halfway)
            return u, halfway + kick * (power * slope - u), slope

        new_u, new_momentum, new_slope = jax.lax.fori_loop(
            0, LEAPFROGS, leapfrog, (u, momentum, slope)
        )
        new_ratio = ratio_at(new_u)
        gain = jnp.sum(u**2 - new_u**2 + momentum**2 - new_momentum**2) / 2
        accept = jnp.log(for_accepting) < gain + power * (new_ratio - ratio)
        new, old = (new_u, new_momentum, new_slope, new_ratio), (u, -momentum, slope, ratio)
        return choose(accept, new, old), log_weight, accepted + accept

    start = path.u, noise(jnp.array(0))[0], slope_at(path.u), ratio_at(path.u)
    _, log_weight, accepted = jax.lax.fori_loop(1, moves + 1, move, (start, *jnp.zeros(2)))
    return log_weight, accepted / moves


def log_masses(
    chains: list[Chain], draws: list[list[Params]], target: Target, length: int
) -> list[tuple[float, float]]:
    """Estimate each chain's log mass at its own kernel scales, with a standard error.

    Paths take `length` leapfrogs.
    """
    pairs = list(zip(chains, draws, strict=True))
    references = target.placement.each(lambda pair: Reference.of(pair[0], pair[1], target), pairs)
    return [
        _log_mass(*pair, each, target, length) for pair, each in zip(pairs, references, strict=True)
    ]


def _log_mass(
    chain: Chain, draws: list[Params], reference: Reference, target: Target, length: int
) -> tuple[float, float]:
    rng, posterior, metric = np.random.default_rng(chain.key), target.posterior, reference.metric

    def path(u: np.ndarray, ends: list[float], step: float) -> AnnealedPath:
        return AnnealedPath(new_key(rng), u, np.array(ends, float), np.array(step))

    def annealed(paths: list[AnnealedPath], length: int) -> np.ndarray:
        moves = np.array(length // LEAPFROGS)
        return np.array(target.placement.map(_anneal, paths, reference, target, moves), float).T

    picks = [draws[i] for i in np.linspace(0, len(draws) - 1, PATHS).astype(int)]
    coordinates = Coordinates(posterior, metric)
    starts = coordinates.momentum(positions(picks, posterior, metric) - reference.centre)
    _, acceptance = annealed([path(starts[-1], [1, 1], step) for step in STEPS], TRIAL)
    step = STEPS[acceptance >= LEAST_ACCEPTANCE].max(initial=STEPS[-1])
    paths = [path(rng.normal(size=u.shape), [0, 1], step) for u in starts]
    paths += [path(u, [1, 0], step) for u in starts]
    forward, backward = np.split(annealed(paths, length)[0], 2)
    estimate, error = bennett(forward, -backward)
    return estimate + coordinates.log_volume(), error


def bennett(forward: np.ndarray, backward: np.ndarray) -> tuple[float, float]:
    """The log mass at which half of the log weights are put down to each kind, and its error."""
    both = np.nan_to_num([forward, backward], nan=-1e9, neginf=-1e9, posinf=1e9)
    estimate = brentq(lambda x: expit(both - x).mean() - 0.5, both.min() - 1, both.max() + 1)
    overlap = np.mean(expit(both - estimate) * expit(estimate - both))
    asymptotic = np.sqrt(max(1 / (overlap + 1e-12) - 4, 1e-6) / both.size)
    # That grows without limit as the two kinds part, but they still bracket the truth.
    lower, upper = logsumexp(both[0], b=1 / len(forward)), -logsumexp(-both[1], b=1 / len(backward))
    return estimate, min(asymptotic, 1 + abs(upper - lower) / 2)
