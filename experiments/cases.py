"""The benchmark cases: simulated data, to be fitted with the true omega, sigma and mu."""

import numpy as np

import svmc

SIX = np.outer([1, -1], [1, 1, -1, -1, -1])
# n, omega, sigma, mu, weight, rho
CASES = {
    "A": (500, 0.1, 0.5, [[0, 1], [0, -1]], [0.5, 0.5], [3, 8]),
    "B": (2000, 0.5, 0.5, [[0, 1], [-1, 0], [0, -1]], [0.2, 0.3, 0.5], [8, 4, 3]),
    "C": (2000, 0.5, 1.0, SIX, [0.7, 0.3], [8, 3]),
    "D": (500, 0.1, 0.5, SIX, [0.7, 0.3], [8, 3]),
}


def case(name: str, n: int | None = None, seed: int = 0) -> tuple[svmc.SvMc, svmc.Directions]:
    size, omega, sigma, mu, weight, rho = CASES[name]
    model = svmc.SvMc(len(mu), svmc.SquaredExponential(omega, sigma), mu)
    parts = len(mu[0]) + 1
    return model, svmc.simulate(model, n or size, parts=parts, weight=weight, rho=rho, seed=seed)
