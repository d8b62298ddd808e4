import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import svmc
from experiments import calibration, real_data, simulation_study, sweeps
from experiments.calibration import N
from experiments.evidence import speed
from experiments.evidence.__main__ import with_passage


@pytest.mark.long
def test_the_simulation_study_finds_the_model_that_made_the_data(tmp_path, monkeypatch):
    """Two opposite directions defeat a model of one."""
    kept = {name: simulation_study.GENERATORS[3][name] for name in ("iVM", "SvM", "SvM-c")}
    monkeypatch.setitem(simulation_study.GENERATORS, 3, kept)
    short = ["sampler.warmup=100", "sampler.draws=500"]
    rows = simulation_study.study(3, 1, 100, 50, tmp_path, short).set_index(["generator", "model"])
    elpd, own = rows["elpd"]["iVM"], rows.loc["iVM", "iVM"]
    assert own["status"] == "converged" and elpd["iVM"] > elpd["iV"] + 10
    assert own["direction error, degrees"] < 10 and own["weight error"] < 0.15


def test_a_simulation_that_failed_is_counted_and_in_no_score():
    names, generators = simulation_study.NAMES.values(), simulation_study.GENERATORS[3]
    rows = pd.MultiIndex.from_product(
        [range(3), generators, names], names=["seed", "generator", "model"]
    ).to_frame(index=False)
    rows["joint"] = rows["elpd"] = -10.0 * rows["seed"] - (rows["model"] != "iVM")
    rows["status"], rows["nu error"] = "converged", 0.1
    failed = (rows["model"] == "iVM") & (rows["seed"] == 2)
    rows.loc[failed, ["status", "joint", "elpd"]] = "not converged", np.nan, np.nan
    printed = simulation_study.report(3, rows)
    assert "| iVM | -5.0 ± 7.1, 1 failed (-39.9) |" in printed and "| iVM | 2 | 2 |" in printed


@pytest.mark.parametrize(
    ("leaning", "replicates", "passes"), [(0, 100, True), (100, 400, True), (400, 400, False)]
)
def test_further_replicates_dilute_chance_and_confirm_a_fault(leaning, replicates, passes):
    def replicate(seed):
        even = (seed % 100 + 0.5) / 100
        return {"nu": even ** (1.7 if seed < leaning else 1)}

    found = calibration.judge(replicate, 100)
    assert found["replicates"] == replicates and (found["largest z"] < calibration.LIMIT) == passes
    assert passes or found["largest z"] == pytest.approx(2 * found["z at first"])


def test_calibration_has_the_power_to_catch_its_planted_bias():
    def replicate(seed):
        error = norm.ppf((seed + 0.5) / 400)
        return {"nu": norm.cdf(error), "planted nu": norm.cdf(error - calibration.PLANTED)}

    found = calibration.judge(replicate, 400, kinds=2)
    assert found["largest z"] < 1 and found["planted"] > calibration.LIMIT + 1.64


def test_a_kernel_that_failed_is_not_chosen():
    jobs = pd.DataFrame(
        {"kernel": "matern32", "kernel.omega": [0.1, 0.1, 0.5, 0.5], "kernel.sigma": 1, "n_test": 5}
    )
    jobs["elpd"], jobs["status"] = [-1, -1, -4, -6], ["not converged", *["several modes"] * 3]
    best = real_data.kernels(jobs).iloc[0]
    assert best["kernel.omega"] == 0.5 and best["elpd a move"] == -1


@pytest.mark.long
def test_a_study_sweeps_through_the_command_and_resumes(tmp_path):
    words = ["data=simulated", "data.n=40", "model=iv", sweeps.each("seed", [0, 1])]
    first = sweeps.sweep(tmp_path / "a b", *words)
    written = first["folder"][0].posterior.stat().st_mtime_ns
    again = sweeps.sweep(tmp_path / "a b", *words[:-1])
    assert first["seed"].tolist() == [0, 1] and again["elpd"].tolist() == [first["elpd"][0]]
    assert again["folder"][0].posterior.stat().st_mtime_ns == written


@pytest.mark.long
def test_the_real_data_procedure_finds_two_kinds_of_move(tmp_path, capsys):
    rng = np.random.default_rng(0)
    start = rng.dirichlet([5, 5, 5], 100)
    angles = rng.vonmises(np.arange(100) % 2 * np.pi, 50)
    end = svmc.move(start, np.c_[np.cos(angles), np.sin(angles)], 0.02)
    table = pd.DataFrame(np.r_[start, end], columns=["a", "b", "c"])
    table.assign(id=np.tile(range(100), 2), t=np.repeat([1, 2], 100)).to_csv(
        tmp_path / "p.csv", index=False
    )
    grid = ["--omega", "0.5", "--sigma", "0.5", "--K", "1", "2", "--output", str(tmp_path)]
    real_data.main([str(tmp_path / "p.csv"), "--unit", "id", "--period", "t", *grid])
    (best,) = [row for row in capsys.readouterr().out.splitlines() if "best" in row]
    assert best.split("|")[2].strip() == "2"


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5))
def test_a_mu_that_points_away_from_the_data_is_overcome(seed):
    data = simulation_study.generate(3, "SvM at 0", 500, seed)
    fit = svmc.fit(
        svmc.SvM(simulation_study.KERNEL, [[-1, 0]]), data, chains=2, warmup=50, draws=25
    )
    assert fit.idata.posterior["nu"].min() > np.log(3) - 0.5


@pytest.mark.long
def test_a_field_of_full_rank_does_not_start_through_every_observation():
    data = simulation_study.generate(6, "SvM", 500, seed=302)
    fit = svmc.fit(svmc.SvM(simulation_study.KERNEL, [np.ones(5)]), data, warmup=25, draws=25)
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


def test_evidence_rewrites_its_own_passage_and_nothing_else():
    def page(first):
        marked = "<!-- evidence: {} -->\n{}<!-- end -->\n"
        return marked.format("speed", first) + "Prose.\n" + marked.format("speed in brief", "A.\n")

    assert with_passage(page("| stale |\n"), "speed", "| \\1 |\n\n") == page("| \\1 |\n")


def test_the_table_of_speed_has_ratios_of_effective_draws_a_second():
    rows = pd.DataFrame(speed.CASES).assign(status="converged", seconds=10.0, sampling=2.0)
    rows[["ess", "peer seconds", "peer sampling", "peer ess"]] = 2000.0, 20.0, 10.0, 1000.0
    table = speed.passages(rows)["speed"]
    assert f"| {speed.TITLES['A']} | 10 s, 2,000 | 20 s, 1,000 | 4.0 | 10.0 |" in table
    assert "A to D is 4.0. Of svmc's 7 fits, 7 converged." in table
