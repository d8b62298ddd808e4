"""Joint-distribution (Geweke) tests of each block of the sweep.

Many independent chains start from the joint distribution of parameters and data, then alternate a
block with drawing the data afresh. A correct block leaves that distribution alone, so the mean
change of any statistic is 0, with a standard error that needs no autocorrelation.
"""

import sys
from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import svmc
from experiments.common import markdown, parser
from svmc.gp.basis import build_bases
from svmc.inference import projected
from svmc.inference.float32 import lowered
from svmc.inference.mcmc.blocks import Copies, conjugate, scales
from svmc.inference.mcmc.blocks.concentration import nuts_concentration
from svmc.inference.mcmc.blocks.fields import elliptical_slice_fields
from svmc.inference.mcmc.blocks.joint import joint_move
from svmc.inference.metric.estimation import at_scales
from svmc.inference.metric.head import with_head
from svmc.inference.metric.layout import constants
from svmc.inference.state import Metric, ScaleTuning, State, Tuning
from svmc.inference.target import Target
from svmc.models import Model
from svmc.models.posterior import Posterior
from svmc.support.compiling import compiled

LIMIT = 4.5  # standard errors: about 1 false alarm in 150,000 statistics


def _lopsided(state: State, posterior: Posterior, fields: int) -> np.ndarray:
    """An arbitrary triangular matrix over some field coefficients and the constants."""
    size = fields + sum(value.size for value in constants(posterior, state.params).values())
    return 0.4 * np.eye(size) + 0.05 * np.triu(np.random.default_rng(0).normal(size=(size, size)))


def _information(state: State, target: Target) -> Array:
    posterior = target.posterior
    root = _lopsided(state, posterior, posterior.process.mean.size * target.patterns.J)
    return jnp.asarray(15 * root @ root.T)


def _joint(key: Array, state: State, target: Target) -> State:
    """With a metric that follows the scales, or else has a dense part, a diagonal and a tail."""
    if target.patterns is not None:
        metric = at_scales(state.params, target, ScaleTuning(_information(state, target), None))
        head = None
    else:
        G, A, r = target.posterior.shapes.get("field", (0, 0, 0))
        dense = _lopsided(state, target.posterior, G * A * 2)
        head = r // 4
        diagonal = np.broadcast_to(0.8 * (np.arange(2, r) < head), (G, A, max(r - 2, 0)))
        metric = Metric(np.float32(dense), np.float32(diagonal).ravel())
    width = projected.squared_width(state.params, target.posterior)
    tuning = Tuning({}, metric, typical_width=width if width is None else np.ones(width.shape))
    posterior = with_head(target.posterior, state.params, head)
    quick = target._replace(in_float32=lowered(target.posterior)).for_gradients(state.params, head)
    return joint_move(key, state, Copies(posterior, quick), tuning, 0.4, 4)[0]


def _fields(key: Array, state: State, target: Target) -> State:
    """Half the time on all the coefficients, and else on those after the first two."""
    head_key, key = jax.random.split(key)
    head = 2 * jax.random.bernoulli(head_key)
    return elliptical_slice_fields(key, state, target.posterior.given_omega(state.params), head)


def _scales(key: Array, state: State, target: Target) -> State:
    """With jumps that tie the stretch of a field to the scales."""
    jumps = 3 * scales.initial_jumps(state.params) + 0.1
    tuning = ScaleTuning(_information(state, target), jumps)
    return scales.metropolis_scales(key, state, target, tuning, adapt=False)[0]


BLOCKS: dict[str, Callable[[Array, State, Target], State]] = {
    "labels": lambda key, state, target: conjugate.draw_labels(key, state, target.posterior),
    "weights": lambda key, state, target: conjugate.draw_weights(key, state, target.posterior),
    "means": lambda key, state, target: conjugate.draw_means(key, state, target.posterior),
    "fields": _fields,
    "concentration": lambda key, state, at: nuts_concentration(key, state, at.posterior, 0.7)[0],
    "joint": _joint,
    "scales": _scales,
}
NEEDS = {"weights": "logit", "means": "mean", "fields": "field", "scales": "sigma"}
STALE_LABELS = ("joint", "scales")


def example(name: str, parts: int) -> Target:
    """Seven locations and two of padding, with priors narrow enough that every block moves."""
    fixed, prior = svmc.SquaredExponential(0.4, 0.8), svmc.LogNormal(0.4, 0.5)
    mu = np.eye(parts - 1)[:2]
    learned = [svmc.Matern(1.5, prior, svmc.LogNormal(0.8, 0.5)), fixed.with_scales(omega=prior)]
    model: Model = {
        "iVM": svmc.IVM(3),
        "SvM-c": svmc.SvMc(2, fixed, mu, varsigma=0.5),
        "SvM-p": svmc.SvMp(3, fixed.with_scales(sigma=svmc.LogNormal(1.5, 0.3))),
        "learned": svmc.SvMc(2, learned, mu, varsigma=0.5),
    }[name]
    x = np.random.default_rng(0).dirichlet(np.ones(parts), 9)
    data = svmc.Directions(x, np.tile(mu[0], (9, 1)))
    target = Target.of(model.resolve(data), data, build_bases(model.resolve(data).kernels, x))
    priors = target.posterior.priors
    priors["nu"] = replace(priors["nu"], tau=np.array(1.2))
    return target._replace(posterior=replace(target.posterior, real=np.arange(9) < 7))


def statistics(state: State, posterior: Posterior, with_labels: bool) -> dict[str, Array]:
    fields = posterior.fields(state.params)  # afresh, so that a stale cache shows
    found = {"likelihood": posterior.pointwise(state.params, fields).sum()}
    if with_labels:
        log_joint = posterior.log_joint(state.params, fields)
        found["labelled"] = jnp.sum(state.members(len(log_joint)) * log_joint)
    for name, value in state.params.items():
        found |= {name: value.ravel()[0], f"{name}^2": jnp.sum(value**2)}
    return found


def z_scores(block: str, target: Target, chains: int, steps: int) -> dict[str, float]:
    """The mean change of each statistic that the block alters, in standard errors."""

    def chain(key: Array, target: Target) -> dict[str, Array]:
        posterior = target.posterior

        def step(params: dict, key: Array) -> tuple[dict, dict]:
            label_key, direction_key, block_key = jax.random.split(key, 3)
            fields, n = posterior.fields(params), len(target.probes)
            mixture = posterior.mixture(params, fields).projected()
            drawn, y = mixture.sample(label_key, direction_key, n)
            real = posterior.real  # padding is not drawn, so a block that heeds it shows
            drawn, y = jnp.where(real, drawn, 0), jnp.where(real, y.T, posterior.observed.y)
            given = replace(posterior, observed=posterior.observed._replace(y=y))
            before = State(params, fields, drawn.astype(jnp.int32), given.pointwise(params, fields))
            after = BLOCKS[block](block_key, before, target._replace(posterior=given))
            old, new = (statistics(s, given, block not in STALE_LABELS) for s in (before, after))
            change = jax.tree.map(jnp.subtract, new, old)
            if after.fields is not None:
                change["cache"] = jnp.abs(after.fields - given.fields(after.params)).max()
            return after.params, change

        keys = jax.random.split(key, steps + 1)
        return jax.tree.map(jnp.sum, jax.lax.scan(step, posterior.draw_prior(keys[0]), keys[1:])[1])

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), chains)
        run = compiled(lambda keys, p: jax.lax.map(lambda key: chain(key, p), keys))
        changes = jax.device_get(run(keys, target))
    if np.max(changes.pop("cache", 0)) > 1e-6:
        return {"cache": np.inf}
    moved = {name: c for name, c in changes.items() if not c.std() < 1e-9}
    return {name: float(c.mean() / c.std() * np.sqrt(chains)) for name, c in moved.items()}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--chains", type=int, default=5000)
    chains, rows = options.parse_args().chains, []
    for name in ("iVM", "SvM-c", "SvM-p", "learned"):
        for parts in (3, 6):
            target, row = example(name, parts), {"model": name, "parts": parts}
            for block in BLOCKS:
                if NEEDS.get(block, "nu") in target.posterior.shapes:
                    row[block] = np.abs(list(z_scores(block, target, chains, 6).values())).max()
            rows.append(row)
    table = pd.DataFrame(rows)
    print("The largest |z| of each block:", markdown(table.round(1)), sep="\n")
    sys.exit(int((table[list(BLOCKS)] > LIMIT).any(axis=None)))


if __name__ == "__main__":
    main()
