import jax
import pytest

import svmc
from svmc.inference.mcmc import chunks, warmup
from svmc.inference.target import Target


@pytest.mark.filterwarnings("error:Explicitly requested dtype")
def test_a_sweep_in_float32_has_no_constant_of_an_earlier_one_in_float64():
    model = svmc.SvMa(1, svmc.SquaredExponential(2.0), scale=4.0)
    data = svmc.simulate(model, 20, seed=0)
    model, programs = model.resolve(data), []
    for x64 in (True, False):
        with jax.enable_x64(x64):
            target = Target.of(model, data, model.bases(data))
            (chain,), *shared = chunks.arguments([warmup.blank_chain(target)], target, adapt=True)
            programs.append(str(jax.make_jaxpr(chunks.run_chunk)(chain, *shared)))
    assert ["f64" in program for program in programs] == [True, False]
