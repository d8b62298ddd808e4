"""The posterior mass of the region that a chain samples, by annealed importance sampling.

The reference is a Gaussian about the chain's draws, with its metric as covariance. Paths are
annealed from there to the posterior, and from the chain's draws back. The first kind understate the
log mass and the second overstate it, and Bennett's acceptance ratio combines them.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from svmc.compiling import compiled
from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.float32 import lowered
from svmc.inference.mcmc.generator import as_key, new_key
from svmc.inference.mcmc.integrator import kick_and_drift
from svmc.inference.metric.coordinates import Coordinates, Vector, positions
from svmc.inference.metric.estimation import covariance_about
from svmc.inference.state import Chain, Metric, choose
from svmc.inference.target import Target
from svmc.models.posterior import Posterior, log_total
from svmc.models.priors import KernelScale, Residual

PATHS = 8  # each way
PERSISTENCE = 0.85  # of the momentum, from one leapfrog to the next
STEPS = 0.7 ** np.arange(16)  # the step sizes that are tried in turn, on a path of TRIAL leapfrogs
TRIAL, LEAST_ACCEPTANCE = 40, 0.85


class Reference(NamedTuple):
    """Coordinates u in which a chain's draws are about standard normal."""

    posterior: Posterior
    metric: Metric
    centre: Vector
    held: Params  # any learned scales of the kernel
    quadrature: AnyArray  # nodes and weights, by which residuals are integrated out

    @classmethod
    def of(cls, chain: Chain, draws: list[Params], target: Target) -> Self:
        posterior, metric = target.posterior, covariance_about(draws, target, chain.tuning)
        centre = positions(draws, posterior, metric).mean(axis=0)
        held = {name: chain.params[name] for name in posterior.having(KernelScale)}
        spread = sum(posterior.priors[name].sd for name in posterior.having(Residual))  # type: ignore[attr-defined]
        nodes, weights = np.polynomial.hermite_e.hermegauss(int(2 + 10 * spread) if spread else 1)
        quick = compiled(Target.for_gradients)(target, held)
        return cls(
            quick, metric, *lowered((centre, held, np.array([nodes, weights / sum(weights)])))
        )

    def whitened(self, draw: Params) -> tuple[Array, Array]:
        """A draw's u, and the log volume of a unit cube of u."""
        coordinates = Coordinates(self.posterior, self.metric)
        deviation = coordinates.position(draw) - self.centre
        return jnp.float32(coordinates.momentum(deviation)), coordinates.log_volume()

    def log_ratio(self, u: Array) -> Array:
        """The log of the posterior's density over the standard normal's, less that log volume."""
        posterior, coordinates = self.posterior, Coordinates(self.posterior, self.metric)
        position = self.centre + coordinates.velocity(u)
        params, log_jacobian = (
            coordinates.params(position) | self.held,
            coordinates.log_jacobian(position),
        )
        fields, terms = posterior.fields(params), []
        for node, weight in self.quadrature.T:
            residuals = {name: node.reshape(1, 1) for name in posterior.having(Residual)}
            terms.append(jnp.log(weight) + posterior.log_joint(params | residuals, fields))
        likelihood = log_total(jnp.concatenate(terms)).sum()
        return posterior.log_prior(params) + log_jacobian + likelihood + jnp.sum(u**2) / 2


@compiled
def _anneal(
    key: Array, u: Array, reference: Reference, ends: Array, length: Array, step: Array
) -> tuple[Array, Array]:
    """One path's log weight and acceptance rate. The power of the ratio goes between `ends`."""
    ratio_and_slope = jax.value_and_grad(reference.log_ratio)

    def power_at(t: Array) -> Array:
        return jnp.float32((ends[0] + (ends[1] - ends[0]) * t / length) ** 2)

    def noise(t: Array) -> tuple[Array, Array]:
        normal_key, uniform_key = jax.random.split(jax.random.fold_in(as_key(key), t))
        uniforms = jax.random.uniform(uniform_key, (2,), "f4")
        return jax.random.normal(normal_key, u.shape, "f4"), uniforms

    def move(t: Array, carry: tuple) -> tuple:
        """One leapfrog with persistent momentum, which a rejection reverses (Horowitz, 1991)."""
        (u, momentum, ratio, slope), log_weight, accepted = carry
        power, (fresh, (for_step, for_accepting)) = power_at(t), noise(t)
        log_weight += (power - power_at(t - 1)) * ratio
        momentum = PERSISTENCE * momentum + (1 - PERSISTENCE**2) ** 0.5 * fresh
        kick, drift = kick_and_drift(jnp.float32(step) * (0.4 + 0.6 * for_step))
        halfway = momentum + kick * (power * slope - u)
        new_u = u + drift * halfway
        new_ratio, new_slope = ratio_and_slope(new_u)
        new_momentum = halfway + kick * (power * new_slope - new_u)
        gain = jnp.sum(u**2 - new_u**2 + momentum**2 - new_momentum**2) / 2
        accept = jnp.log(for_accepting) < gain + power * (new_ratio - ratio)
        new, old = (new_u, new_momentum, new_ratio, new_slope), (u, -momentum, ratio, slope)
        return choose(accept, new, old), log_weight, accepted + accept

    start = (u, noise(jnp.array(0))[0], *ratio_and_slope(u)), jnp.zeros(()), jnp.zeros(())
    _, log_weight, accepted = jax.lax.fori_loop(1, length + 1, move, start)
    return log_weight, accepted / length


def log_mass(chain: Chain, draws: list[Params], target: Target, length: int) -> tuple[float, float]:
    """With its standard error, at the chain's kernel scales. Paths take `length` leapfrogs."""
    reference, rng = Reference.of(chain, draws, target), np.random.default_rng(chain.key)

    def path(u: AnyArray, ends: list[float], length: int, step: float) -> np.ndarray:
        key = new_key(rng)
        return np.array(
            _anneal(key, np.float32(u), reference, np.array(ends, float), length, step), float
        )

    picks = np.linspace(0, len(draws) - 1, PATHS).astype(int)
    whitened = [compiled(Reference.whitened)(reference, draws[i]) for i in picks]
    starts, volumes = zip(*whitened, strict=True)
    stable = (s for s in STEPS if path(starts[-1], [1, 1], TRIAL, s)[1] >= LEAST_ACCEPTANCE)
    step = next(stable, STEPS[-1])
    forward = [path(rng.normal(size=u.shape), [0, 1], length, step)[0] for u in starts]
    backward = [-path(u, [1, 0], length, step)[0] for u in starts]
    estimate, error = bennett(np.array(forward), np.array(backward))
    return estimate + float(volumes[0]), error


def bennett(forward: np.ndarray, backward: np.ndarray) -> tuple[float, float]:
    """The log mass at which half of the log weights are put down to each kind, and its error."""
    both = np.nan_to_num([forward, backward], nan=-1e9, neginf=-1e9, posinf=1e9)
    estimate = brentq(lambda x: expit(both - x).mean() - 0.5, both.min() - 1, both.max() + 1)
    overlap = np.mean(expit(both - estimate) * expit(estimate - both))
    asymptotic = np.sqrt(max(1 / (overlap + 1e-12) - 4, 1e-6) / both.size)
    # That grows without limit as the two kinds part, but they still bracket the truth.
    lower, upper = logsumexp(both[0], b=1 / len(forward)), -logsumexp(-both[1], b=1 / len(backward))
    return estimate, min(asymptotic, 1 + abs(upper - lower) / 2)
