import numpy as np

import svmc
from svmc.inference import parallel
from svmc.inference.mcmc import gibbs, warmup
from svmc.inference.target import Target


def test_vmapped_chains_do_not_wait_for_one_with_a_short_step(x64):
    model = svmc.SvMa(1, svmc.SquaredExponential(2.0), scale=4.0)
    data = svmc.simulate(model, 20, seed=0)
    model = model.resolve(data)
    target = Target.of(model, data, model.bases(data))
    blank = warmup.blank_chain(target)
    chains = [
        blank._replace(tuning=blank.tuning._replace(steps={"joint": gibbs.initial_step(step)}))
        for step in (0.05, 0.7, 1.1)
    ]
    results = parallel.vmapped(chains, target, warmup.plan(chains, adapt=False))
    leapfrogs = [trace.stats["leapfrogs"] for _, trace in results]
    np.testing.assert_array_equal(leapfrogs, np.ceil(gibbs.DURATIONS / [[0.7], [0.7], [1.1]]))
