import numpy as np
import pandas as pd
import pytest

import svmc
from experiments import real_data, simulation_study
from experiments.calibration import N


@pytest.mark.parametrize("parts", ["3", pytest.param("6", marks=pytest.mark.long)])
def test_the_simulation_study_in_quick_mode(parts, capsys):
    simulation_study.main(["--quick", "--parts", parts])
    joint = capsys.readouterr().out.split("\n\n")[1].splitlines()[2:]
    on_a_mixture = {row.split("|")[1].strip(): float(row.split("|")[3].split()[0]) for row in joint}
    assert list(on_a_mixture) == ["iV", "iVM", "SvM", "SvM-c"]
    assert np.isfinite(list(on_a_mixture.values())).all()


def test_the_real_data_procedure_in_quick_mode(tmp_path, capsys):
    rng = np.random.default_rng(0)
    start = rng.dirichlet([5, 5, 5], 36)
    angles = rng.vonmises(np.arange(36) % 2 * np.pi, 50)
    end = svmc.move(start, np.c_[np.cos(angles), np.sin(angles)], 0.02)
    table = pd.DataFrame(np.r_[start, end], columns=["a", "b", "c"])
    table.assign(id=np.tile(range(36), 2), t=np.repeat([1, 2], 36)).to_csv(
        tmp_path / "p.csv", index=False
    )
    real_data.main([str(tmp_path / "p.csv"), "--unit", "id", "--period", "t", "--quick"])
    assert capsys.readouterr().out.strip().splitlines()[-2].startswith("| 1-2 | 2 |")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5))
def test_a_mu_that_points_away_from_the_data_is_overcome(seed):
    data = simulation_study.generate(3, "SvM at 0", 500, seed)
    fit = svmc.fit(simulation_study.models(3)["SvM"], data, chains=2, warmup=50, draws=25)
    assert fit.idata.posterior["nu"].min() > np.log(3) - 0.5


@pytest.mark.long
def test_a_field_of_full_rank_does_not_start_through_every_observation():
    data = simulation_study.generate(6, "SvM", 500, seed=302)
    fit = svmc.fit(simulation_study.models(6)["SvM"], data, warmup=25, draws=25)
    assert fit.idata.posterior["nu"].max() < np.log(3) + 0.5


@pytest.mark.long
@pytest.mark.parametrize("truth", ["SvM-c", "SvM-p"])
def test_compare_picks_the_model_that_made_the_data(truth):
    kernel = svmc.SquaredExponential(0.5, 1.0)
    models = {
        "SvM-c": svmc.SvMc(2, kernel, [[0, 1], [0, -1]]),
        "SvM-p": svmc.SvMp(2, kernel.with_scales(sigma=4)),
    }
    train, test = svmc.simulate(models[truth], 40 * N, rho=20).split(0.5)
    fits = {
        name: svmc.fit(model, train, chains=2, warmup=100, draws=100)
        for name, model in models.items()
    }
    table = svmc.compare(fits, test)
    assert table.index[0] == truth and -table["elpd_diff"].iloc[1] > 2 * table["se_diff"].iloc[1]
