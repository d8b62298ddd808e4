"""Every program of real fits, scores and nowcasts compiles for one H100, and for four.

`make test-cuda` runs these. The fits run on CPU devices, batched as they would be on cards.
"""

import re
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from h100 import NO_CARD, Call, record_calls

import svmc
from experiments.cases import JOIN, small_panel, small_side_table
from svmc.inference import starts
from svmc.inference.mcmc import coreset, omega_floor, run
from svmc.inference.modes import status
from svmc.inference.placement import Placement
from svmc.support import compiling
from svmc.support.devices import platform

KERNEL = svmc.SquaredExponential(1.0, 0.5)
MODELS = {
    "Flow": svmc.Flow(),
    "SvM-c": svmc.SvMc(2, KERNEL),  # with the coreset and batches of large data
    "SvM-p, learned": svmc.SvMp(2, KERNEL.learned()),
    "SvM-a": svmc.SvMa(2, KERNEL),
    "iVM": svmc.IVM(2),
}
MOVES = svmc.simulate(svmc.SvMc(2), 93)
TABLE = small_panel(periods=4)
LAST = TABLE["year"] == TABLE["year"].max()
PANEL = svmc.read_panel(TABLE[~LAST], unit="unit", period="year").join(small_side_table(), **JOIN)
OF_EVERY_FIT = {"run_em", "scores", "run_chunk", "_anneal", "_log_densities"}
OTHERS = {
    "Flow": {"_log_joints", "_summed", "_log_joint"},
    "SvM-p, learned": {"at_scales", "_products", "_over_draws"},
    "SvM-c": {"_changes", "_at_rows", "_over_draws"},
}


def take_every_turn(monkeypatch, name):
    """Make a short fit do what only some need to: weigh modes, change basis, use a coreset."""
    find_modes, floors = status.find_modes, iter([np.array([0.5])] * ("learned" in name))

    def weighed(trace, weigh, predict, final):
        weigh(), predict()
        return find_modes(trace, weigh, predict, final)

    monkeypatch.setattr(Placement, "batched", True)
    monkeypatch.setattr(status, "find_modes", weighed)
    monkeypatch.setattr(status, "DRAWS", 2)
    monkeypatch.setattr(run, "PATH_LENGTHS", (6, 6))
    monkeypatch.setattr("svmc.inference.modes.mass.TRIAL", 3)
    monkeypatch.setattr("svmc.inference.modes.shares.HELD_CHUNKS", 1)
    monkeypatch.setattr(starts, "STEPS", 10)
    monkeypatch.setattr(omega_floor, "revised_floor", lambda *_: next(floors, None))
    if name == "SvM-c":
        monkeypatch.setattr(coreset, "LEAST_DATA", 0)
        monkeypatch.setattr(coreset, "SIZES", (40, 40))
        monkeypatch.setattr(coreset, "LEAST_ACCEPTANCE", 0)
        monkeypatch.setattr(starts, "LEAST_BATCH", 1)


def use(name, method):
    data, warmup = PANEL if name == "Flow" else MOVES, 50 if name == "SvM-c" else 0
    fit = svmc.fit(MODELS[name], data, chains=2, warmup=warmup, draws=10, chain_method=method)
    few = MOVES.take(np.arange(5))
    if (name, method) != ("Flow", "rows"):
        fit.score(few), fit.predict(few.locations), fit.mean_direction(few.locations)
    if (name, method) == ("Flow", "vmap"):
        fit.membership(), fit.forecast(draws=4), fit.nowcast(TABLE[LAST].head(6), draws=4)


@contextmanager
def names_compiled():
    names = set()

    def note(event, *_, fun_name="", **__):
        if "backend_compile" in event:
            names.add(fun_name.removeprefix("jit(").removesuffix(")"))

    jax.monitoring.register_event_time_span_listener(note)
    yield names
    jax.monitoring.unregister_event_time_span_listener(note)


def instructions(text, kinds, scope=""):
    pattern = rf" (?:{'|'.join(kinds)})(?:-start)?\(.*op_name=\"[^\"]*{scope}"
    return [line.strip()[:200] for line in text.splitlines() if re.search(pattern, line)]


def could_be_tf32(text):
    products = [line for line in text.splitlines() if "dot_general" in line and "xf32>" in line]
    return [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]


def check(call, cards=1):
    lowered = call.lowered(cards)
    source, program = lowered.as_text(), lowered.compile(NO_CARD).as_text()
    assert not re.search("optimization_barrier|lapack|callback", source), call.name
    assert not could_be_tf32(source), call.name
    assert not instructions(program, ["while", "conditional"], "leapfrog/"), call.name
    assert not instructions(program, ["all-gather", "all-to-all"], "leapfrog/"), call.name
    return program


# Split rows of directions are laid out as on one card, so one fit gives the programs of both.
CASES = [("Flow", "vmap", [1]), ("Flow", "rows", [4])]
CASES += [(name, "rows", [1, 4]) for name in MODELS if name != "Flow"]


@pytest.mark.parametrize(("name", "method", "counts"), CASES, ids=str)
def test_every_program_compiles(name, method, counts, monkeypatch):
    take_every_turn(monkeypatch, name)
    calls = record_calls(monkeypatch)
    with names_compiled() as ran:
        use(name, method)
    names = {call.name for call in calls.values()}
    assert OF_EVERY_FIT | (OTHERS.get(name, set()) if 1 in counts else set()) <= names
    assert ran - names <= {"at_full_precision", "<lambda>"}, "it did not go through `compiled`"
    for call in calls.values():
        for cards in {min(count, call.cards) for count in counts}:
            program = check(call, cards)
            if call.name == "run_chunk":
                assert call.cards == max(counts) and "leapfrog/" in program
                assert ("all-reduce" in program) == (cards > 1)


def test_a_gpu_gets_deterministic_kernels_and_no_option_of_a_cpu():
    assert compiling.options("gpu")["xla_gpu_deterministic_ops"]
    assert not compiling.options("gpu").items() & compiling.CPU_OPTIONS.items()
    assert "cse_barrier_expander" not in str(compiling.options("gpu"))


def test_a_cpus_option_and_barrier_would_be_caught(monkeypatch):
    def doubled(x):
        assert platform() == "gpu"
        return 2 * compiling.stored(x + 1)

    monkeypatch.setattr(compiling, "on_cpu", lambda: True)
    monkeypatch.setattr(
        compiling, "GPU_OPTIONS", {"xla_disable_hlo_passes": "cse_barrier_expander"}
    )
    compiling.options.cache_clear()
    with pytest.raises(jax.errors.JaxRuntimeError, match="opt-barrier"):
        check(Call(doubled, (np.ones(64, "f4"),), x64=False))
    compiling.options.cache_clear()


def test_a_loop_in_a_leapfrog_and_a_product_in_tf32_would_be_caught():
    @jax.named_scope("leapfrog")
    def looping(matrices):
        return jax.lax.map(jax.numpy.linalg.cholesky, matrices)

    with pytest.raises(AssertionError, match="looping"):
        check(Call(looping, (np.ones((5, 3, 3), "f4"),), x64=False))
    assert could_be_tf32(jax.jit(lambda x: x @ x).lower(np.ones((2, 2), "f4")).as_text())
