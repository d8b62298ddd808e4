"""Simulated data. The benchmark cases are to be fitted with the true omega, sigma and mu."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import softmax

import svmc

SIX = np.outer([1, -1], [1, 1, -1, -1, -1])
# n, omega, sigma, mu, weight, rho
CASES = {
    "A": (500, 0.1, 0.5, [[0, 1], [0, -1]], [0.5, 0.5], [3, 8]),
    "B": (2000, 0.5, 0.5, [[0, 1], [-1, 0], [0, -1]], [0.2, 0.3, 0.5], [8, 4, 3]),
    "C": (2000, 0.5, 1.0, SIX, [0.7, 0.3], [8, 3]),
    "D": (500, 0.1, 0.5, SIX, [0.7, 0.3], [8, 3]),
}
CASES["E"] = (20_000, *CASES["B"][1:])
# As the paper fits its incomes, but with two components.
PAPER = svmc.SvMc(2, svmc.SquaredExponential(0.5, 0.5), [[0, 1], [0, -1]])


def case(name: str, n: int | None = None, seed: int = 0) -> tuple[svmc.SvMc, svmc.Directions]:
    size, omega, sigma, mu, weight, rho = CASES[name]
    model = svmc.SvMc(len(mu), svmc.SquaredExponential(omega, sigma), mu)
    parts = len(mu[0]) + 1
    return model, svmc.simulate(model, n or size, parts=parts, weight=weight, rho=rho, seed=seed)


def three_clusters(sizes: tuple[int, ...] = (150, 150, 150)) -> tuple[svmc.Directions, ...]:
    """Copies of one cluster of angles at 0, 120 and 240 degrees; and those three centres.

    Two components can cover them in three ways.
    """
    cluster, centres = (
        np.random.default_rng(0).vonmises(0, 30, max(sizes)),
        np.radians([0, 120, 240]),
    )
    angles = np.concatenate(
        [cluster[:n] + centre for n, centre in zip(sizes, centres, strict=True)]
    )
    return tuple(svmc.Directions.from_angles(np.zeros(len(a)), a) for a in (angles, centres))


def scattered_clusters(seed: int) -> svmc.Directions:
    """Three clusters of directions, 120 degrees apart, that ignore where their moves start."""
    rng = np.random.default_rng(seed)
    angles = rng.vonmises(np.radians(120) * (np.arange(450) % 3), 30)
    return svmc.Directions.from_angles(rng.dirichlet(np.ones(3), len(angles)), angles)


def small_panel(units: int = 24, periods: int = 5, seed: int = 0) -> pd.DataFrame:
    """Counts that drift from a to c, with zeros, gaps, an unchanged row and one longer step."""
    rng = np.random.default_rng(seed)
    roots, rows = np.sqrt(rng.dirichlet([8, 6, 2], units)), []
    sizes, absent = rng.integers(300, 3000, units), rng.random(units) < 0.3
    for t in range(periods):
        absent ^= rng.random(units) < np.where(absent, 0.3, 0.05)
        shares = roots**2 * np.where(absent[:, None], [1, 1, 0], 1)
        counts = rng.multinomial(sizes, shares / shares.sum(axis=1, keepdims=True))
        counts[0] = 500, 300, 200
        year = 2000 + t + (t > 0)
        rows += [(f"u{u:02}", year, *counts[u]) for u in range(units) if (u + t) % 7 != 3]
        drift = 0.1 / max(periods, 5) * np.array([-1, 0, 1.5]) + 0.002 * rng.normal(size=3)
        roots = np.abs(roots + drift + 0.005 * rng.normal(size=roots.shape))
    return pd.DataFrame(rows, columns=["unit", "year", "a", "b", "c"])


JOIN = {  # the options of `Panel.join` for `small_side_table`
    "period": "year",
    "name": "name",
    "place": ["lat", "lon"],
    "groups": ["region"],
    "covariates": ["income"],
    "known_ahead": ["price"],
}


def small_side_table(units: int = 24, years: range = range(2000, 2012)) -> pd.DataFrame:
    """For `small_panel`, with a column of every kind. None has any bearing on the moves."""
    rng, unit = np.random.default_rng(1), np.tile(np.arange(units), len(years))
    columns = {"unit": [f"u{u:02}" for u in unit], "year": np.repeat(years, units)}
    columns |= {"name": [f"Town {u}" for u in unit], "region": [f"r{u % 3}" for u in unit]}
    columns |= {name: rng.uniform(40, 50, units)[unit] for name in ("lat", "lon")}
    return pd.DataFrame(
        columns | {name: rng.normal(size=len(unit)) for name in ("income", "price")}
    )


PRICE_EFFECT, PRICE_ELASTICITY = -1.5, -0.8  # of the log price: on the log odds of a; on the total


def priced_panel(
    stores: int = 24, months: int = 60, ahead: int = 12, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Monthly sales and their one log price, both with `ahead` further months.

    Part b and the total peak each December. The price lowers the odds of a, and the total.
    """
    rng, T = np.random.default_rng(seed), months + ahead
    month = pd.period_range("2015-01", periods=T, freq="M")
    price = np.round(lfilter([1], [1, -0.5], rng.normal(0, 0.08, T)), 3)
    price[months:] = 0

    def wandering(*shape: int) -> np.ndarray:
        shared = rng.normal(0, 0.004, (T, 1, *shape)) + rng.normal(0, 0.006, (T, stores, *shape))
        return shared.cumsum(axis=0) + rng.normal(0, 0.02, (T, stores, *shape))

    december = (month.month == 12)[:, None]
    logits = rng.normal([0.5, 0, 0], 0.2, (stores, 3)) + wandering(3)
    logits[..., 0] += PRICE_EFFECT * price[:, None]
    logits[..., 1] += 0.5 * december
    log_total = rng.normal(7, 0.5, stores) + wandering() + 0.3 * december
    total = np.exp(log_total + PRICE_ELASTICITY * price[:, None])
    amounts = np.round(total[..., None] * softmax(logits, axis=-1), 2)
    keys = {"store": np.tile([f"s{i:02}" for i in range(stores)], T), "month": month.repeat(stores)}
    sales = pd.DataFrame(keys | dict(zip("abc", amounts.reshape(-1, 3).T, strict=True)))
    prices = pd.DataFrame({"month": month.astype(str), "log_price": price})
    return sales.astype({"month": str}), prices


def at_price(sales: pd.DataFrame, log_price: float) -> pd.DataFrame:
    """Return what those later sales of `priced_panel` would have been at another price."""
    amounts = sales[[*"abc"]].to_numpy()
    shifted = amounts * [np.exp(PRICE_EFFECT * log_price), 1, 1]
    total = amounts.sum(axis=1, keepdims=True) * np.exp(PRICE_ELASTICITY * log_price)
    changed = total * shifted / shifted.sum(axis=1, keepdims=True)
    return sales.assign(**dict(zip("abc", changed.T, strict=True)))
