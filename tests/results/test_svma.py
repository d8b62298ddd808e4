"""SvM-a on winds that are steady in the west and vague in the east."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import svmc

RNG = np.random.default_rng(0)
SITES = RNG.uniform(0, [500, 300], (200, 2))
WINDS = svmc.Directions.from_angles(SITES, RNG.vonmises(1, 1 + 30 * (1 - SITES[:, 0] / 500) ** 2))
WEST_AND_EAST = [[50, 150], [480, 150]]


@pytest.fixture(scope="module")
def fit():
    return svmc.fit(svmc.SvMa(), WINDS)


def test_the_concentration_follows_the_flow(fit, tmp_path):
    rho = fit.concentration(WEST_AND_EAST)
    assert fit.converged and rho.dims == ("chain", "draw", "component", "location")
    assert rho[..., 0].quantile(0.001) > rho[..., 1].quantile(0.999)
    fit.save(tmp_path / "fit.nc")
    assert svmc.load(tmp_path / "fit.nc").concentration(WEST_AND_EAST).equals(rho)


def test_findings_and_figures_say_where_it_is_sure(fit):
    assert "It is surer where coordinate 0 is below" in fit.findings()[0]
    dots = svmc.plots.concentration(fit).collections[0]
    assert np.corrcoef(dots.get_offsets()[:, 0], dots.get_array())[0, 1] > 0.7
    plt.close("all")


def test_directions_within_a_few_degrees_need_no_tuning():
    mean = SITES[:, 0] / 500
    tight = svmc.Directions.from_angles(SITES, np.random.default_rng(1).vonmises(mean, 2000))
    fit = svmc.fit(svmc.SvMa(), tight)
    assert fit.converged and 1000 < fit.concentration([[250, 150], [200, 100]]).median() < 4000


def test_the_papers_sampler_and_forecasts_are_refused(fit):
    with pytest.raises(svmc.InputError, match="default sampler"):
        svmc.fit(svmc.SvMa(), WINDS, sampler="paper")
    with pytest.raises(svmc.InputError, match="Flow"):
        fit.forecast()
