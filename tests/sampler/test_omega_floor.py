"""The range of omega that a basis covers, and moving chains from one basis to another."""

import numpy as np
import pytest

import svmc
from svmc.gp.basis import TOLERANCE, Basis, build_bases
from svmc.gp.kernels import Scale
from svmc.inference.mcmc import omega_floor
from svmc.inference.mcmc.run import Run
from svmc.inference.state import Chain, Trace

DATA = svmc.simulate(svmc.SvM(svmc.SquaredExponential(0.5), [0, 1]), 400, rho=10)


def learned(median, spread=1.0):
    return svmc.SvMc(2, svmc.SquaredExponential(svmc.LogNormal(median, spread)), [[0, 1], [1, 0]])


def test_chains_start_at_the_median_unless_that_needs_a_large_basis():
    assert omega_floor.starting_omega(learned(1.0).kernel, DATA.locations, TOLERANCE) == 0
    model = learned(0.2)
    start = omega_floor.starting_omega(model.kernel, DATA.locations, TOLERANCE)

    def rank(at):
        floor = omega_floor.floor_below(Scale.of(model.kernels, "omega"), np.array(at))
        return len(build_bases(model.kernels, DATA.locations, lowest_omega=floor)[0].landmarks)

    assert rank(start) <= omega_floor.CHEAP_RANK < rank(start - 0.25)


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
    trace = Trace({"omega": np.full((2, 25, 1), np.log(omega))}, None, None, {})
    run, prior = Run([], windows, [trace], 25, warmed=100), Scale(np.ones(1), np.ones(1))
    bases, n = (Basis(np.zeros((200, 3)), None, 1.0),), 300 if can_grow else 200
    floor = omega_floor.revised_floor(run, prior, bases, n, first_basis=can_shrink)
    assert floor == (pytest.approx([omega_floor.HEADROOM * omega]) if revised else None)


@pytest.mark.parametrize(("before", "after"), [(0.15, 0.4), (0.4, 0.15)])
def test_a_chain_keeps_its_fields_in_a_new_basis(before, after, x64):
    model, rng = learned(0.5), np.random.default_rng(0)
    old, new = (
        model.posterior(
            DATA, build_bases(model.kernels, DATA.locations, lowest_omega=np.array([floor]))
        )
        for floor in (before, after)
    )
    params = {"field": rng.normal(size=old.process.shape), "omega": np.zeros(1)}
    chain = Chain(np.zeros(2, np.uint32), params, None)
    moved = omega_floor.carry_over(chain, old, new)
    assert moved.params["field"].shape == new.process.shape != old.process.shape
    shift = np.asarray(new.fields(moved.params) - old.fields(chain.params))
    assert np.sqrt(np.mean(shift**2)) < omega_floor.SLACK * model.kernel.sigma
    w = moved.params["field"]
    assert abs(np.mean(w**2) - 1) < 4 * np.sqrt(2 / w.size)
