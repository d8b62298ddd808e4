import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

from svmc import vmf
from svmc.vmf.density import log_peak
from svmc.vmf.series import HIGHEST, quick_log_peak

pytestmark = pytest.mark.usefixtures("x64")
mpmath.mp.dps = 50
RHOS = np.array([0, 1e-12, 1e-3, 0.3, 1, 3, 8, 20, 50, 99.9, 250, 800, 3e3, 1e4, 1e6, 1e8])


def besseli(order, x):
    return mpmath.besseli(mpmath.mpf(order), mpmath.mpf(x), maxterms=10**6)


def exact_peak(D, rho):
    half = mpmath.mpf(D) / 2
    if rho == 0:
        return float(mpmath.loggamma(half) - mpmath.log(2 * mpmath.pi**half))
    rho = mpmath.mpf(rho)
    return float(
        rho + mpmath.log(rho ** (half - 1) / (2 * mpmath.pi) ** half / besseli(half - 1, rho))
    )


def at_mode(D, rho):
    mean = np.ones(D) / np.sqrt(D)
    return vmf.log_density(mean, mean, rho)


@pytest.mark.parametrize("D", [2, 3, 4, 5, 16, 41, 101, 500])
def test_ratio_slope_and_density_match_mpmath(D):
    order = D / 2 - 1
    ratios = [besseli(order + 1, x) / besseli(order, x) for x in RHOS[1:]]
    slopes = [1 - r**2 - (D - 1) * r / x for r, x in zip(ratios, RHOS[1:], strict=True)]
    ratio, slope = jax.jvp(lambda x: vmf.bessel_ratio(order, x), (RHOS,), (np.ones_like(RHOS),))
    np.testing.assert_allclose(ratio, np.array([0, *ratios], float), rtol=1e-10)
    np.testing.assert_allclose(slope, np.array([1 / D, *slopes], float), rtol=1e-10)
    exact = np.array([exact_peak(D, rho) for rho in RHOS])
    assert np.all(np.abs(at_mode(D, RHOS) - exact) <= 1e-10 * np.maximum(1, np.abs(exact)))


def test_published_numbers():
    modes = [-1.07379142492, 2.42321098285, 3.68621915216, 8.29140183752]
    np.testing.assert_allclose(at_mode(2, np.array([1, 800, 1e4, 1e8])), modes, rtol=1e-10)
    for D, rho, value in [
        (4, 10, -9.26337287393),
        (5, 10, -8.96522343369),
        (500, 1, 841.647152232),
    ]:
        assert log_peak(D, rho) - rho == pytest.approx(value, rel=1e-10)
    lengths = vmf.bessel_ratio(0.5, np.array([99.9, 100.1]))
    np.testing.assert_allclose(lengths, [0.98998998999, 0.99000999001], rtol=1e-10)
    y, mean = ([np.cos(a), np.sin(a)] for a in (0.05, 2 * np.pi - 0.1))
    assert vmf.log_density(y, mean, 100) == pytest.approx(0.2594980, abs=1e-7)


@pytest.mark.parametrize(
    ("D", "value"), [(2, -1.83787706641), (3, -2.53102424697), (5, -3.27028902471)]
)
def test_uniform_limit_has_the_right_gradient(D, value):
    density, slope = jax.value_and_grad(lambda rho: at_mode(D, rho))(0.0)
    assert (density, slope) == pytest.approx((value, 1.0), rel=1e-10)


def test_second_derivatives_under_jit_and_vmap():
    x = np.linspace(0.5, 200, 4001)  # dense enough to show a switch of formula
    second = jax.jit(jax.vmap(jax.grad(jax.grad(lambda x: vmf.bessel_ratio(0.5, x)))))(x)
    np.testing.assert_allclose(second, 2 / np.tanh(x) / np.sinh(x) ** 2 - 2 / x**3, rtol=1e-7)
    assert jax.hessian(lambda rho: log_peak(5, rho))(0.0) == pytest.approx(-1 / 5)


@pytest.mark.parametrize("D", [2, 500])
def test_float32_is_finite_and_close(D):
    single = jax.vmap(jax.value_and_grad(lambda rho: log_peak(D, rho)))(np.float32(RHOS))
    assert single[0].dtype == np.float32 and np.isfinite(single).all()
    np.testing.assert_allclose(single[0], log_peak(D, RHOS), rtol=1e-5, atol=1e-4)


def test_arguments_broadcast():
    y = np.broadcast_to([1.0, 0, 0], (4, 1, 3))
    assert vmf.log_density(y, np.eye(3)[:2], np.ones((5, 1, 1))).shape == (5, 4, 2)
    table = vmf.bessel_ratio(np.array([0.0, 2.0]), np.array([[1.0], [3.0], [5.0]]))
    assert table[2, 1] == pytest.approx(float(besseli(3, 5) / besseli(2, 5)))


@pytest.mark.parametrize("D", [2, 5, 100])
def test_the_samplers_series_is_within_its_stated_error(D):
    t = np.random.default_rng(0).uniform(-32, HIGHEST, 20_000)
    ones = (np.ones_like(t),)
    exact = jax.jvp(lambda t: log_peak(D, jnp.exp(t)), (t,), ones)
    series = jax.jvp(lambda t: quick_log_peak(D, jnp.exp(t)), (t,), ones)
    assert np.abs(series[0] - exact[0]).max() < 1e-10 * D
    assert np.abs(series[1] - exact[1]).max() < 1e-7 * D
    single = quick_log_peak(D, jnp.float32(np.exp(t)))
    np.testing.assert_allclose(single, exact[0], rtol=1e-6, atol=1e-6 * D)


@pytest.mark.parametrize("D", [2, 3, 7])
def test_draws_match_scipy(D):
    mean, across = np.linalg.qr(np.random.default_rng(D).normal(size=(D, 2)))[0].T
    for rho in (0.5, 6.0, 300.0):
        ours = np.asarray(vmf.sample(jax.random.key(0), mean, np.full(20_000, rho)))
        theirs = stats.vonmises_fisher(mean, rho).rvs(20_000, random_state=1)
        for axis in (mean, across):
            assert stats.ks_2samp(ours @ axis, theirs @ axis).pvalue > 1e-4


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_draws_at_the_extremes(dtype):
    means = np.array([[1, 0], [-1, 0]], dtype)[:, None, None]
    rho = np.broadcast_to(np.array([0, 1e-8, 1e8], dtype)[:, None], (3, 20_000))
    y = np.asarray(vmf.sample(jax.random.key(0), means, rho))
    np.testing.assert_allclose(np.linalg.norm(y, axis=-1), 1, atol=1e-6)
    assert np.abs(y[:, :2].mean(axis=2)).max() < 4 * np.sqrt(0.5 / 20_000)
    np.testing.assert_allclose(y[:, 2, :, 1].std(axis=1), 1e-4, rtol=4 / np.sqrt(40_000))
    np.testing.assert_allclose(y[:, 2, :, 0].mean(axis=1), [1, -1], atol=1e-5)
