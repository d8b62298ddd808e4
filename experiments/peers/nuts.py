"""NumPyro's NUTS on svmc's own density of SvM-c, with every advantage that we can give it.

Labels and phi are summed out, rows are in float32, the metric is dense, and chains are vectorised.
It is given svmc's basis, and starts at one of svmc's draws.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from numpyro.distributions import ImproperUniform, constraints
from numpyro.infer import MCMC, NUTS, init_to_value

from experiments.timed_fits import WATCHED, least_ess
from svmc.inference.float32 import lowered

NODES, SHARES = np.float32([-(3**0.5), 0, 3**0.5]), np.float32([1, 4, 1]) / 6


def numpyro_nuts(model, data, bases, start, device, chains, warmup, draws):
    """Its seconds, with set-up included, and its smallest bulk ESS."""
    with jax.enable_x64(True), jax.default_device(device), jax.default_matmul_precision("highest"):
        began = time.perf_counter()
        posterior = jax.device_put(lowered(model.posterior(data, bases)))
        first, unravel = ravel_pytree(lowered(start))

        def density(posterior):
            flat = numpyro.sample("flat", ImproperUniform(constraints.real, (), first.shape))
            params = unravel(jnp.float32(flat))
            fields = posterior.fields(params)
            terms = [
                np.log(share) + posterior.log_joint(params | {"phi": node.reshape(1, 1)}, fields)
                for node, share in zip(NODES, SHARES)
            ]
            rows = jax.nn.logsumexp(jnp.concatenate(terms), axis=0)
            numpyro.factor("density", posterior.log_prior(params) + rows.sum(dtype=float))

        kernel = NUTS(
            density,
            dense_mass=True,
            init_strategy=init_to_value(values={"flat": first.astype(float)}),
        )
        mcmc = MCMC(
            kernel,
            num_warmup=warmup,
            num_samples=draws,
            num_chains=chains,
            chain_method="vectorized",
            progress_bar=False,
            jit_model_args=True,
        )
        mcmc.run(jax.random.key(0), posterior)
        flat = np.float32(mcmc.get_samples(group_by_chain=True)["flat"])
        seconds = time.perf_counter() - began

        few = model.posterior(data.take(np.arange(WATCHED)), bases)

        def watch(flat):
            params = unravel(flat)
            return list(few.mixture(params, few.fields(params)).describe().values())

        return {"seconds": seconds, "ess": least_ess(*jax.vmap(jax.vmap(watch))(flat))}
