"""Modes that differ in which component has which prior mean.

The fields here are constant, so that the posterior can be integrated on a grid.
"""

import numpy as np
import pytest
from scipy.special import expit, i0e, logsumexp, ndtr
from scipy.stats import norm

import svmc
from experiments.cases import case
from svmc.inference import starts
from svmc.inference.modes.images import rival_images
from svmc.inference.target import Target

RNG = np.random.default_rng(0)
ANGLES = np.concatenate([RNG.vonmises(0, 20, 150), np.linspace(-np.pi, np.pi, 50, endpoint=False)])
CENTRE = np.angle(np.exp(1j * ANGLES).sum())
DATA = svmc.Directions(RNG.dirichlet(np.ones(3), 200), np.c_[np.cos(ANGLES), np.sin(ANGLES)])
SIGMA, TAU = 0.02, 5.0
CLOSE = CENTRE + np.array([-0.1, 0.11])  # the prior means' angles, on each side of the data's


def model_with(angles):
    mu = np.c_[np.cos(angles), np.sin(angles)]
    return svmc.SvMc(2, svmc.SquaredExponential(1e3, SIGMA), mu, varsigma=0, tau=TAU)


def with_the_first_tight(posterior):
    params = {name: np.zeros(shape) for name, shape in posterior.shapes.items()}
    return params | {"logit": np.array([1.0]), "nu": np.array([3.0, -3.0])}


def log_mass(tight_angle, broad_angle):
    """Integrate over the tight component's angle, the weight and both concentrations.

    The broad component is all but uniform, so its angle stays at its prior mean.
    """
    angle, weight, tight_nu, broad_nu = np.ix_(
        np.linspace(-0.12, 0.12, 25) + CENTRE,
        np.linspace(0.6, 0.9, 13),
        np.linspace(2.2, 3.8, 13),
        np.linspace(-18, 1, 39),
    )

    def density(y, mean, nu):
        return np.exp(np.exp(nu) * (np.cos(y - mean) - 1)) / i0e(np.exp(nu))

    log_likelihood = 0
    for y in ANGLES:
        tight, broad = density(y, angle, tight_nu), density(y, broad_angle, broad_nu)
        log_likelihood += np.log(weight * tight + (1 - weight) * broad)
    along = np.cos(angle - tight_angle) / SIGMA
    log_projected_normal = along**2 / 2 + np.log(along * ndtr(along) + norm.pdf(along))
    log_prior = log_projected_normal + norm.logpdf(tight_nu, 0, TAU) + norm.logpdf(broad_nu, 0, TAU)
    return logsumexp(log_likelihood + log_prior)


@pytest.mark.parametrize(
    ("angles", "rivals"), [(CLOSE, 1), ([CENTRE, CENTRE], 0), ([CENTRE, CENTRE + 0.5], 0)]
)
def test_an_image_is_a_rival_if_the_prior_means_are_close_but_not_equal(angles, rivals, x64):
    model = model_with(angles)
    target = Target.of(model, DATA, model.bases(DATA))
    images = rival_images(with_the_first_tight(target.posterior), target)
    assert [image["nu"].argmax() for image in images] == [1] * rivals


def test_an_image_that_warm_up_would_relabel_is_no_rival(x64):
    model, data = case("B")
    target = Target.of(model, data, model.bases(data))
    (best,) = starts.find_starts(np.random.default_rng(0), target, 1)
    assert not rival_images(best, target)


def test_a_fit_finds_and_weighs_an_image_that_no_start_is_in(monkeypatch):
    def in_one_image(rng, target, count, *_):
        return [with_the_first_tight(target.posterior)] * count

    monkeypatch.setattr(starts, "find_starts", in_one_image)
    fit = svmc.fit(model_with(CLOSE), DATA, progress=False)
    assert fit.status == "several modes"
    expected = expit(log_mass(*CLOSE[::-1]) - log_mass(*CLOSE))
    share, error = fit.modes.loc[0, ["share", "share_se"]]
    assert expected > 0.7 and error < 0.03
    assert share == pytest.approx(expected, abs=4.5 * error)
    heavy = fit.mode(0)
    tight = heavy.concentration(DATA.locations[:1]).mean(["chain", "draw"]).values.argmax()
    x, y = heavy.mean_direction(DATA.locations[:1]).mean(["chain", "draw"]).values[tight, 0]
    assert CENTRE < np.arctan2(y, x) < CLOSE[1]
