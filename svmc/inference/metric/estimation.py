"""The joint move's metric: the prior's precision plus the Fisher information, then stretched."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import solve_triangular

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference import projected
from svmc.inference.float32 import lowered
from svmc.inference.mcmc.blocks.scales import initial_jumps
from svmc.inference.metric.cascade import Cascade, root_of_inverse
from svmc.inference.metric.coordinates import positions
from svmc.inference.metric.head import shortest_head
from svmc.inference.metric.information import FieldFunctions, Information, measure
from svmc.inference.metric.layout import Layout, amplitudes, by_period, constants
from svmc.inference.state import Centring, Metric, ScaleTuning, Tuning
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.models.priors import Prior, Residual, log_amplitudes
from svmc.support.compiling import compiled, each_matrix, numbers_in
from svmc.support.processes import to_host

SOFTENING = 0.4  # of the typical width: a draw whose z strays near 0 must not set the metric
SCORED_DRAWS = (3, 24)  # on which the information is measured: fewer where each tells more
SCORED_NUMBERS = 3_000_000  # those draws times the numbers in the data
MOST_STRETCH = 4.0  # lest one passage between regions set the metric
# An amplitude of many weakly informed coefficients lies on a long ridge with them. Where there are
# period effects the steps are short, so the metric takes its spread to be this many times larger.
AMPLITUDE_SPEEDUP = 3.0


def blank(target: Target, params: Params, tuning: Tuning) -> Tuning:
    """Return `tuning` with arrays of the shapes that `estimate` fills in."""
    posterior, features = target.posterior, FieldFunctions.of(target)
    h = features.dense_size + sum(x.size for x in constants(posterior, params).values())
    (T, b), later = (x.shape for x in by_period(posterior, params, np))
    fields = np.zeros((features.G, features.A, features.functions.shape[1]))
    width = jax.eval_shape(projected.squared_width, params, posterior)
    if width is not None:
        tuning = tuning._replace(typical_width=np.ones(width.shape, "f4"))
    nothing = Information(np.zeros((h, h)), fields, np.zeros((T, b, h + b)), np.zeros(later))
    return _informed(tuning, nothing, params, target)


def scored_draws(target: Target) -> int:
    return int(np.clip(SCORED_NUMBERS // numbers_in(target.posterior.observed), *SCORED_DRAWS))


def estimate(draws: list[Params], target: Target, tuning: Tuning) -> Tuning:
    """Return `tuning` with a metric from the information at some of a chain's draws."""
    posterior, radius = target.posterior, None
    if reference := amplitudes(posterior, _mean(draws)):
        draws = [_at_amplitudes(draw, reference, posterior.priors) for draw in draws]
    centre = _mean(draws)
    picks = np.unique(np.linspace(0, len(draws) - 1, scored_draws(target)).astype(int))
    draws = [draws[i] for i in picks]
    if tuning.typical_width is not None:
        squares = (compiled(projected.squared_width)(draw, posterior) for draw in draws)
        width = np.sqrt(sum(map(to_host, squares)) / len(draws))
        tuning, radius = tuning._replace(typical_width=width.astype("f4")), SOFTENING * width
    information = measure(draws, reference, target, radius, tuning.coreset)
    return _informed(tuning, information, centre, target)


def stretched(metric: Metric, draws: list[Params], posterior: Posterior) -> Metric:
    """Lengthen the metric wherever the draws spread further than it says, and than chance would.

    The information is averaged over draws, and so understates the variance along curved ridges.
    """
    moves = np.ix_(*[np.diag(metric.dense) > 0] * 2)
    root = np.asarray(metric.dense, float)[moves]
    dense = positions(draws, posterior, metric)[:, moves[1][0]]
    whitened = solve_triangular(root, (dense - dense.mean(axis=0)).T) / np.sqrt(len(draws))
    axes, spreads, _ = np.linalg.svd(whitened, full_matrices=False)
    # Half of the largest variance that independent draws show by chance (Marchenko and Pastur).
    chance = (1 + np.sqrt(len(root) / len(draws))) / np.sqrt(2)
    factors = np.clip(spreads / max(chance, 1), 1, MOST_STRETCH)
    longer = np.array(metric.dense)
    longer[moves] = root + (root @ axes * (factors - 1)) @ axes.T
    return metric._replace(dense=longer)


def covariance_about(draws: list[Params], target: Target, tuning: Tuning) -> Metric:
    """A metric over the whole basis, for draws that share any learned scales."""
    tuning = estimate(draws, target, tuning._replace(steps={}))
    metric = tuning.metric or to_host(compiled(at_scales)(draws[0], target, tuning.scales))
    return stretched(metric, draws, target.posterior)


def _mean(draws: list[Params]) -> Params:
    return jax.tree.map(lambda *rows: np.mean(rows, axis=0), *draws)


def _at_amplitudes(draw: Params, reference: Params, priors: dict[str, Prior]) -> Params:
    """The same likelihood, with the `reference` amplitudes.

    Where two terms can cancel, scores at varying amplitudes would each cancel along another line,
    and the metric would understate the variance along all those ridges.
    """
    now, then = log_amplitudes(priors, draw), log_amplitudes(priors, reference)
    rescaled = {name: draw[name] * np.exp(now[name] - then[name]) for name in now}
    return draw | rescaled | reference


def _informed(tuning: Tuning, information: Information, centre: Params, target: Target) -> Tuning:
    """Return `tuning` for information that was measured about `centre`."""
    posterior, features = target.posterior, FieldFunctions.of(target)
    named = constants(posterior, centre).items()
    prior = [np.full(x.size, posterior.priors[name].precision()) for name, x in named]
    dense = information.dense + np.diag(np.concatenate([np.zeros(features.dense_size), *prior]))
    at_centre = [x.ravel() for x in amplitudes(posterior, centre).values()]
    reference = np.concatenate(at_centre, dtype="f4") if at_centre else None
    if posterior.having(Residual):
        tuning = tuning._replace(centre=posterior.without(centre, Residual))
    if target.patterns is not None:  # the metric then follows the scales: see `at_scales`
        jumps = initial_jumps(centre) if tuning.scales is None else tuning.scales.jumps
        return tuning._replace(scales=ScaleTuning(dense, jumps, reference))

    layout = Layout(posterior, features.leading)
    dense += np.diag(np.arange(len(dense)) < features.dense_size)  # the prior of w
    precision = _posterior_precision(information._replace(dense=dense), layout, centre)
    centring, diagonal = None, precision.spreads
    if reference is not None:
        loadings = layout.loadings(posterior.priors, np)
        speedup = AMPLITUDE_SPEEDUP if precision.cascade else 1.0
        centring, spreads = _amplitude_rescaling(reference, loadings, precision.each, speedup)
        diagonal = np.r_[diagonal, spreads]

    has_tail = "joint" in tuning.steps and not tuning.coreset  # a coreset makes one needless
    head = (
        shortest_head(information.fields, posterior) if has_tail else information.fields.shape[-1]
    )
    in_head = np.broadcast_to(
        np.arange(information.fields.shape[-1]) < head, information.fields.shape
    )
    everything = {name: np.ones(x.shape) for name, x in centre.items()}
    is_moved = layout.flat(everything | {"field": in_head}, np) > 0
    root, diagonal = _with_tail_frozen(precision.dense, diagonal, is_moved)
    metric = Metric(root, diagonal, cascade=precision.cascade, centring=centring)
    return tuning._replace(metric=metric, head=np.int32(head))


class Precision(NamedTuple):
    """The Gaussian approximation to the posterior, in the metric's order and without amplitudes."""

    dense: np.ndarray  # of the dense part's coordinates, which a cascade has whitened already
    spreads: np.ndarray  # the standard deviation of each later coordinate
    each: np.ndarray  # the precision of every parameter, given the others
    cascade: Cascade | None


def _posterior_precision(information: Information, layout: Layout, centre: Params) -> Precision:
    """The dense part has its prior already. Every later parameter's prior adds 1."""
    dense, fields = information.dense, information.fields[..., layout.leading :]
    later = 1 + np.r_[fields.ravel(), information.later.ravel()]
    if not len(information.periods):
        return Precision(dense, later**-0.5, np.r_[np.diag(dense), later], None)
    cascade = Cascade.of(dense, information.periods, layout.flat(centre, np))
    spreads = np.r_[np.ones(cascade.periods.spreads.size), later**-0.5]
    return Precision(np.eye(len(dense)), spreads, np.r_[cascade.spreads**-2, later], cascade)


def _with_tail_frozen(
    precision: np.ndarray, diagonal: np.ndarray, is_moved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the metric's two parts. The tail has no velocity, and the rest is given the tail."""
    in_dense, in_diagonal = np.split(is_moved, [len(precision)])
    root, moved = np.zeros(precision.shape, "f4"), np.ix_(in_dense, in_dense)
    root[moved] = root_of_inverse(precision[moved])
    return root, (in_diagonal * diagonal).astype("f4")


def _amplitude_rescaling(
    reference: AnyArray, loadings: AnyArray, precision: AnyArray, speedup: float = 1.0
) -> tuple[Centring, AnyArray]:
    """Return the rescaling, and about the posterior standard deviation of each log amplitude.

    Every coefficient that the data pin down informs its amplitude as one normal draw would.
    """
    xp = precision.__array_namespace__()
    pinned = xp.pad(xp.maximum(1 - 1 / precision, 0), (0, len(reference)))
    draws = pinned * (pinned + (1 - pinned) / speedup**2)
    spreads = (1 + 2 * loadings**2 @ draws) ** -0.5
    return lowered((Centring(reference, loadings, pinned), spreads))


def at_scales(params: Params, target: Target, tuning: ScaleTuning) -> Metric:
    """The metric that suits the current values of learned scales.

    w is rotated so that its first J entries alone reach the first J patterns. The data are taken
    to say as much of each later pattern as of the average of those.
    """
    process, patterns, information = target.posterior.process, target.patterns, tuning.information
    assert process is not None and patterns is not None
    (G, A), J = process.mean.shape, patterns.J
    size = G * A * J
    rotation, upper = each_matrix(jnp.linalg.qr, patterns.loadings(process, params))

    def in_terms_of_w(rows: jax.Array) -> jax.Array:
        fields = upper[:, None, :J, :J] @ rows[:size].reshape(G, A, J, -1)
        return jnp.concatenate([fields.reshape(size, -1), rows[size:]])

    typical = jnp.diag(information)[:size].reshape(G, A, J).mean(axis=-1, keepdims=True)
    diagonal = 1 + typical * jnp.sum(upper[:, None, :, J:] ** 2, axis=-1)
    leading = jnp.pad(diagonal[..., :J].ravel(), (0, len(information) - size))
    precision = in_terms_of_w(in_terms_of_w(information).T) + jnp.diag(leading)
    lower = jnp.linalg.cholesky(precision)
    root = jax.scipy.linalg.solve_triangular(lower, jnp.eye(len(lower)), lower=True).T
    later = diagonal[..., J:].ravel()
    metric = Metric(jnp.float32(root), jnp.float32(later**-0.5), rotation)
    if tuning.amplitudes is None:
        return metric
    loadings = Layout(target.posterior, J).loadings(target.posterior.priors, jnp)
    precisions = jnp.concatenate([jnp.diag(precision), later])
    centring, spreads = _amplitude_rescaling(tuning.amplitudes, loadings, precisions)
    return metric._replace(diagonal=jnp.concatenate([metric.diagonal, spreads]), centring=centring)
