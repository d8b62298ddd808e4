import numpy as np
import pytest

import svmc
from svmc.inference.mcmc import chunks, steps, warmup
from svmc.inference.placement import Placement
from svmc.inference.target import Target


@pytest.fixture
def target(x64):
    model = svmc.SvMa(1, svmc.SquaredExponential(2.0), scale=4.0)
    data = svmc.simulate(model, 20, seed=0)
    model = model.resolve(data)
    return Target.of(model, data, model.bases(data), Placement.of("cpu", "vmap"))


def leapfrogs_with(sizes, target, restarts=0):
    blank = warmup.blank_chain(target)
    chains = [blank.tuned(steps={"joint": steps.search_from(size)}) for size in sizes]
    return chunks.advance(chains, target, False, restarts)[1].stats["leapfrogs"]


def test_a_short_step_holds_up_no_other_chain(target):
    expected = np.ceil(chunks.DURATIONS / [[0.7], [0.7], [1.1]])
    np.testing.assert_array_equal(leapfrogs_with([0.05, 0.7, 1.1], target), expected)


def test_short_steps_get_more_leapfrogs_after_each_restart(target):
    for restarts, shortest in enumerate([0.1, 0.05, 0.025]):
        leapfrogs = leapfrogs_with([0.001] * 3, target, restarts)
        np.testing.assert_array_equal(leapfrogs[0], np.ceil(chunks.DURATIONS / shortest))
