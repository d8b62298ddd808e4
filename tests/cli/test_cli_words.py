import inspect
import subprocess
import sys

import pytest
from cli_support import (
    environment,
    in_an_empty_folder,  # noqa: F401
    refusal,
    succeeds,
    write_panel,
)

import svmc
from svmc.cli import config, job, sources, usage
from svmc.cli.launcher import Launcher

FILE = "data.path=t.csv data.unit=unit data.period=year"


def one(*words):
    (only,) = config.compose("fit", words)
    return only


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from svmc.cli import main, usage\n"
        "assert not any(main([c, '--help']) for c in ['help', *usage.COMMANDS])\n"
        "assert not {'jax', 'numpy', 'hydra'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], env=environment(), check=True)


def test_help_and_manual_name_every_key():
    manual = (config.CONFIGS.parent / "docs" / "configuration.md").read_text()
    for group in config.GROUPS:
        for name in config.options(group):
            assert name in usage.COMMANDS["fit"]
            for key in config.flatten(one(f"{group}={name}")):
                assert f"`{key}`" in manual
                assert key in usage.COMMANDS["fit"] + usage.COMMANDS["simulate"] + "data.seed"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("fitt", "Did you mean 'fit'"),
        ("fit", "data.path, data.unit, data.period"),
        ("fit modle=iv", "Did you mean 'model'"),
        ("fit model.k=2", "Did you mean 'model.K'"),
        ("fit chains=2", "Did you mean 'sampler.chains'"),
        ("fit kernel=matern53", "Did you mean 'matern5"),
        ("fit data=t.csv", "data.path=t.csv"),
        ("fit --multirn", "Did you mean '--multirun'"),
        ("fit file.csv", "key=value"),
        ("fit model.K=1,2", "svmc fit -m"),
        ("fit model.K=[1", "Cannot read model.K"),
        ("fit -m model.K=interval(1,2)", "Cannot read model.K"),
        ("fit seed=", "needs a value"),
        ("fit report=no", "true or false"),
        ("fit data.path=${x}.csv", r"\${"),
        ("fit data.path=${.csv", r"\${"),
        ("fit data.parts=[a,b", "double quotes"),
        ("fit data=simulated data.path=t.csv", "does not apply"),
        (f"fit {FILE}", "The periods are 2000, 2010, 2020"),
        (f"fit {FILE} data.unit=unt", "Did you mean 'unit'"),
        (f"fit {FILE} data.start=2020 data.end=next", "No period follows 2020"),
        (f"fit {FILE} data.start=2000 data.end=next data.holdout=1", "below 1"),
        (f"fit {FILE} data.start=2000 data.end=next data.merge=[1,x]", "whole number"),
        (f"fit {FILE} data.start=2000 data.end=next model.K=0", "K must be"),
        (f"fit {FILE} data.start=2000 data.end=next kernel.omega=-1", "omega must be"),
        (f"fit {FILE} data.start=2000 data.end=next output=t.csv", "t.csv"),
        (f"extract {FILE} data.start=2000 data.end=next output=t.csv", "being read"),
        (f"fit -m {FILE} data.path=tt.csv seed=1,2", "Did you mean 't.csv'"),
        ("fit hydra/launcher=joblib", "Add -m"),
        ("fit -m hydra/launcher=jobib", "Did you mean 'joblib'"),
        ("fit -m hydra/launcher=joblib hydra.launcher.njobs=2", "'hydra.launcher.n_jobs'"),
        ("fit -m hydra/launcher=joblib hydra.launcher.n_jobs=two", "could not be converted"),
        ("fit -m hydra.sweep.dir=x", "output=DIR"),
        ("compare", "Give one folder"),
        ("compare nowhere", "no folder"),
        ("compare .", "no runs"),
        ("predict .", "no posterior.nc"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(capsys, tmp_path, words, expected):
    write_panel("t.csv")
    assert expected in refusal(capsys, *words.split())
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


@pytest.mark.parametrize("name", ["é, ü.csv", "a=b #1 (2).csv", "$10k", "007", "2018.10", "it's"])
@pytest.mark.parametrize("sweep", [False, True])
def test_names_are_read_as_typed(name, sweep):
    (only,) = config.compose("fit", [f"data.path={name}", f"data.start={name}"], sweep)
    assert only["data"]["path"] == only["data"]["start"] == name


def test_quoting_that_the_messages_advise_works():
    data = one('data.parts=[médio,"$10,000 +", Total: men]', r"data.path=\${x}.csv")["data"]
    assert data["parts"] == ["médio", "$10,000 +", "Total: men"]
    assert data["path"] == "${x}.csv"
    assert one("data.unit='a,b'")["data"]["unit"] == "a,b"
    assert one("data.merge={élevé:[c,01]}")["data"]["merge"] == {"élevé": ["c", "01"]}


def test_a_sweep_crosses_only_what_applies():
    words = ["model=iv,ivm,svm,svmc", "model.K=2,3", "kernel=squared_exponential,matern32"]
    configs = config.compose("fit", words, sweep=True)
    names = [each["model"]["name"] for each in configs]
    assert names == ["iv"] + ["ivm"] * 2 + ["svm"] * 2 + ["svmc"] * 4
    assert len({job.folder_name(each) for each in configs}) == 9


def test_a_folder_name_depends_on_the_settings_alone():
    name = job.folder_name(one("kernel.sigma=1", "data.path=a.csv"))
    words = ["data.path=./a.csv", "kernel.sigma=1.0", "model.K=2", "report=false", "output=x"]
    assert job.folder_name(one(*words)) == name
    assert job.folder_name(one(*words, "seed=1")) != name


def test_configs_build_the_models_with_the_defaults_of_the_library():
    kernel = svmc.SquaredExponential()
    assert job.build_model(one("model=iv")) == svmc.IV()
    assert job.build_model(one("model=ivm")) == svmc.IVM(2)
    assert job.build_model(one("model=svm")) == svmc.SvM(kernel)
    assert job.build_model(one("model=svmp")) == svmc.SvMp(2, kernel)
    assert job.build_model(one("kernel=matern32")) == svmc.SvMc(2, svmc.Matern(1.5))
    learned = job.build_model(one("kernel=matern12", "kernel.smoothness=4", "kernel.learn=true"))
    assert learned.kernel == svmc.Matern(4).learned()
    defaults = inspect.signature(svmc.fit).parameters
    for key, value in one()["sampler"].items():
        assert key in ("name", "tolerance") or value == defaults[key].default


def test_the_data_and_split_ignore_the_model_and_seed():
    other = ["model=ivm", "model.K=3", "seed=5"]
    same = [sources.split(one("data=simulated", "data.n=60", *w)["data"]) for w in ([], other)]
    assert same[0].hash == same[1].hash
    assert same[0].test == same[1].test


def test_county_ages_needs_no_settings():
    assert sources.load(one("data=county_ages")["data"]).periods == (1985, 1986)


@pytest.mark.parametrize(("preset", "gres"), [("slurm_cpu", None), ("slurm_gpu", "gpu:1")])
def test_slurm_presets(tmp_path, monkeypatch, preset, gres):
    monkeypatch.setattr("shutil.which", lambda name: name)
    words = [f"hydra/launcher={preset}", "hydra.launcher.partition=long"]
    settings = Launcher(tmp_path, words).settings
    assert (settings.partition, settings.gres) == ("long", gres)
    assert settings.max_num_timeout > 0


def test_cfg_prints_each_job(capsys):
    succeeds("fit", "model.K=1,2", "-m", "--cfg")
    assert capsys.readouterr().out.count("name: svmc") == 2
