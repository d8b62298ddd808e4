import numpy as np

import svmc
from svmc.inference.mcmc import chunks, steps, warmup
from svmc.inference.placement import Placement
from svmc.inference.target import Target


def test_a_short_step_holds_up_no_other_chain_and_gets_more_leapfrogs_after_a_restart(x64):
    model = svmc.SvMa(1, svmc.SquaredExponential(2.0), scale=4.0)
    data = svmc.simulate(model, 20, seed=0)
    model = model.resolve(data)
    target = Target.of(model, data, model.bases(data), Placement.of("cpu", "vmap"))
    blank = warmup.blank_chain(target)
    chains = [blank.tuned(steps={"joint": steps.search_from(step)}) for step in (0.05, 0.7, 1.1)]
    leapfrogs = chunks.advance(chains, target, adapt=False)[1].stats["leapfrogs"]
    np.testing.assert_array_equal(leapfrogs, np.ceil(chunks.DURATIONS / [[0.7], [0.7], [1.1]]))

    chains = [blank.tuned(steps={"joint": steps.search_from(0.001)})] * 3
    for restarts, shortest in enumerate([0.1, 0.05, 0.025]):
        leapfrogs = chunks.advance(chains, target, False, restarts)[1].stats["leapfrogs"]
        np.testing.assert_array_equal(leapfrogs[0], np.ceil(chunks.DURATIONS / shortest))
