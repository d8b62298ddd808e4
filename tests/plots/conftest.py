import matplotlib.pyplot as plt
import numpy as np
import pytest

import svmc
from svmc import geometry

QUICK = {"chains": 2, "warmup": 100, "draws": 100, "progress": False}
NAMES = ("$10k-$15k", "_<script>alert(1)</script>", "=SUM(A1) & 共和 \\frac{")


def drifting(start, change, parts, noise=0.2):
    """Moves from `start` along `change`, with their directions blurred."""
    y = geometry.direction(start, start + 1e-4 * np.asarray(change))
    y += noise * np.random.default_rng(1).normal(size=y.shape)
    return svmc.Directions(start, y / np.linalg.norm(y, axis=1, keepdims=True), parts=parts)


@pytest.fixture(autouse=True)
def close_figures():
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def drift():
    """Every move is from the first part to the third. The names look like markup."""
    start = np.random.default_rng(0).dirichlet([8, 8, 8], 180)
    return svmc.fit(svmc.IV(), drifting(start, [-1, 0, 1], NAMES), **QUICK)


@pytest.fixture(scope="session")
def turning():
    """A field that takes from a, and gives to c where b is small but to b where it is large."""
    start = np.random.default_rng(0).dirichlet([3, 3, 3], 180)
    to_b = 1 / (1 + np.exp(-(start[:, 1] - 0.33) / 0.05))
    data = drifting(start, np.c_[-np.ones(180), to_b, 1 - to_b], ("a", "b", "c"))
    return svmc.fit(svmc.SvM(), data, **QUICK)


@pytest.fixture(scope="session")
def six_parts():
    """Every move is from b to e, so the second component has nothing to explain."""
    start = np.random.default_rng(0).dirichlet(np.full(6, 30), 180)
    return svmc.fit(svmc.IVM(2), drifting(start, [0, -1, 0, 0, 1, 0], tuple("abcdef")), **QUICK)


@pytest.fixture(scope="session")
def fit_angles():
    def fit(locations, angles):
        return svmc.fit(svmc.IV(), svmc.Directions.from_angles(locations, angles), **QUICK)

    return fit


@pytest.fixture(scope="session")
def winds(fit_angles):
    """Directions along the second axis, at points in a plane."""
    rng = np.random.default_rng(0)
    return fit_angles(rng.uniform(0, [500, 300], (180, 2)), rng.vonmises(np.pi / 2, 20, 180))
