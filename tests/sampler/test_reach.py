"""The range of omega that a basis covers, and moving chains from one basis to another."""

import numpy as np
import pytest

import svmc
from svmc.gp.basis import TOLERANCE
from svmc.gp.process import Scale
from svmc.inference import reach, warmup
from svmc.inference.run import Run

DATA = svmc.simulate(svmc.SvM(svmc.SquaredExponential(0.5), [0, 1]), 400, rho=10)


def learned(median, spread=1.0):
    return svmc.SvMc(2, svmc.SquaredExponential(svmc.LogNormal(median, spread)), [[0, 1], [1, 0]])


def test_chains_start_at_the_median_unless_that_needs_a_large_basis():
    assert reach.start(learned(1.0).kernel, DATA.locations, TOLERANCE) == 0
    model = learned(0.2)
    start = reach.start(model.kernel, DATA.locations, TOLERANCE)

    def rank(at):
        least = reach.around(Scale.of(model.kernels, "omega"), np.array(at))
        return len(model.bases(DATA.locations, least=least)[0].landmarks)

    assert rank(start) <= reach.CHEAP_RANK < rank(start - 0.25)


@pytest.mark.parametrize(
    ("omega", "windows", "can_grow", "can_shrink", "revised"),
    [
        (0.9, [], True, True, True),
        (0.9, [], False, True, False),
        (1.5, [100], True, True, False),
        (4.0, [100], True, True, True),
        (4.0, [100], True, False, False),
        (4.0, [], True, True, False),
    ],
)
def test_when_a_basis_is_exchanged(omega, windows, can_grow, can_shrink, revised):
    run = Run([], windows, [{"omega": np.full((2, 25, 1), np.log(omega))}], 25, warmed=100)
    prior = Scale(np.ones(1), np.ones(1))
    least = reach.revise(np.ones(1), run, prior, np.array([can_grow]), np.array([can_shrink]))
    assert least == (pytest.approx([reach.HEADROOM * omega]) if revised else None)


@pytest.mark.parametrize(("before", "after"), [(0.15, 0.4), (0.4, 0.15)])
def test_a_chain_keeps_its_fields_in_a_new_basis(before, after, x64):
    model, rng = learned(0.5), np.random.default_rng(0)
    old, new = (
        model.posterior(DATA, model.bases(DATA.locations, least=np.array([least])))
        for least in (before, after)
    )
    chain = warmup.blank_chain(old, joint=True)
    chain.params["field"] += rng.normal(size=old.process.shape)
    moved = reach.carry_over(chain, old, new)
    assert moved.params["field"].shape == new.process.shape != old.process.shape
    shift = np.asarray(new.values(moved.params) - old.values(chain.params))
    assert np.sqrt(np.mean(shift**2)) < reach.SLACK * model.kernel.sigma
    w = moved.params["field"]
    assert abs(np.mean(w**2) - 1) < 4 * np.sqrt(2 / w.size)
