"""A low-rank factor of a kernel matrix that extends to new locations.

A field is mu + sigma * w @ B, with w standard normal and B.T @ B close to the correlation matrix.
B comes from a pivoted Cholesky factorisation, which never forms that matrix, and is exact at full
rank. Of many locations it factorises a sample, so that choosing a basis never holds all of B.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from svmc.gp.kernels import Kernel, Scale, squared_distance
from svmc.support.memory import require_memory

TOLERANCE = 1e-6  # the share of the prior variance, averaged over the locations, that is left out
PIVOTS_PER_FUNCTION = 4  # where only the leading functions are kept
FAR_TAIL = np.array(-4.0)  # of a learned omega's prior, in standard deviations
JITTER = 1e-10  # on the landmarks' diagonal: keeps the factor defined at any omega
BLOCK = 8192  # locations at which B is computed at a time, and the first sample of them


class Basis(NamedTuple):
    """The pivots' locations (m, P), an (r, m) rotation of the rows of B, and the omega used."""

    landmarks: np.ndarray
    rotation: np.ndarray
    omega: np.ndarray

    def factor(self, kernel: Kernel, omega: float) -> np.ndarray:
        """The lower Cholesky factor of the landmarks' correlation matrix."""
        inner = correlation(kernel, omega, self.landmarks, self.landmarks)
        return cholesky(inner + JITTER * np.eye(len(inner)), lower=True)

    def evaluate(self, kernel: Kernel, omega: float, locations: np.ndarray) -> np.ndarray:
        """B at any locations, with shape (r, n)."""
        rows = np.empty((len(self.rotation), len(locations)))
        for columns, block in self.blocks(kernel, omega, locations):
            rows[:, columns] = block
        return rows

    def blocks(
        self, kernel: Kernel, omega: float, locations: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """B at some of the locations at a time, each with its place among them."""
        factor = self.factor(kernel, omega)
        for start in range(0, len(locations), BLOCK):
            columns = slice(start, start + BLOCK)
            cross = correlation(kernel, omega, self.landmarks, locations[columns])
            yield columns, self.rotation @ solve_triangular(factor, cross, lower=True)

    def gram(self, kernel: Kernel, locations: np.ndarray) -> np.ndarray:
        """B @ B.T at the basis's own omega."""
        blocks = self.blocks(kernel, float(self.omega), locations)
        return np.asarray(sum(block @ block.T for _, block in blocks))


def correlation(kernel: Kernel, omega: float, x: np.ndarray, other: np.ndarray) -> np.ndarray:
    return kernel.correlation(squared_distance(x, other) / omega**2)


def padded_rank(rank: int) -> int:
    """The next of a few sizes, a quarter apart at most, so that like fits share compiled code."""
    step = max(16, 2 ** (rank.bit_length() - 4))
    return -(-rank // step) * step


def pivoted_cholesky(
    kernel: Kernel, omega: float, locations: np.ndarray, tolerance: float, most: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The pivots (m,) and the factor (m, n). Rows that padding would waste are put to use."""
    n = len(locations)
    locations = np.asfortranarray(locations)
    factor, left = np.empty((0, n)), np.ones(n)
    pivots: list[int] = []
    while (rank := len(pivots)) < min(n, most) and left.max() > 10 * JITTER:
        if rank and rank == padded_rank(rank) and left.mean() <= tolerance:
            break
        if rank == len(factor):
            rows = min(n, max(64, 2 * rank))
            require_memory(
                3 * 8 * rows * n,
                f"A basis of more than {rank} functions at {n:,} locations",
                "Use a larger omega, a smoother kernel, a larger tolerance or fewer moves.",
            )
            factor = np.concatenate([factor, np.empty((rows - rank, n))])
        pivot = int(np.argmax(left))
        row = correlation(kernel, omega, locations[[pivot]], locations)[0]
        factor[rank] = (row - factor[:rank, pivot] @ factor[:rank]) / np.sqrt(left[pivot] + JITTER)
        left = np.maximum(left - factor[rank] ** 2, 0)
        pivots.append(pivot)
    return np.array(pivots), factor[: len(pivots)]


def build_basis(
    kernel: Kernel, omega: float, locations: np.ndarray, tolerance: float, most: float = np.inf
) -> Basis:
    """The basis that leaves out at most `tolerance` of the variance, or has `most` functions.

    Its landmarks come from a sample. Until they serve all the locations, the sample is doubled
    with those that they serve worst.
    """
    sample = np.sort(np.random.default_rng(0).permutation(len(locations))[:BLOCK])
    while True:
        pivots = sample[pivoted_cholesky(kernel, omega, locations[sample], tolerance, most)[0]]
        basis = Basis(locations[pivots], np.eye(len(pivots)), np.array(omega))
        if len(sample) == len(locations) or len(pivots) >= most:
            return basis
        blocks = basis.blocks(kernel, omega, locations)
        left_out = 1 - np.concatenate([np.sum(block**2, axis=0) for _, block in blocks])
        if left_out.mean() <= max(tolerance, 10 * JITTER):
            return basis
        left_out[sample] = np.inf
        sample = np.sort(np.argsort(-left_out)[: 2 * len(sample)])


def principal_basis(
    kernel: Kernel, omega: float, locations: np.ndarray, tolerance: float, most: int | None = None
) -> Basis:
    """The same, rotated so that the rows of B are orthogonal: the `most` longest, in order."""
    enough = PIVOTS_PER_FUNCTION * most if most else np.inf
    basis = build_basis(kernel, omega, locations, tolerance, enough)
    vectors = np.linalg.eigh(basis.gram(kernel, locations))[1][:, ::-1][:, :most]
    return basis._replace(rotation=np.ascontiguousarray(vectors.T))


def build_bases(
    kernels: tuple[Kernel, ...],
    locations: np.ndarray,
    tolerance: float = TOLERANCE,
    lowest_omega: np.ndarray | None = None,
    most: int | None = None,
) -> tuple[Basis, ...]:
    """A basis for each kernel, which holds its tolerance for any omega from the lowest up."""
    omega = Scale.of(kernels, "omega")
    lowest = omega.at(FAR_TAIL) if lowest_omega is None else lowest_omega
    build = build_basis if omega.learned else partial(principal_basis, most=most)
    pairs = zip(kernels, lowest, strict=True)
    return tuple(build(kernel, float(low), locations, tolerance) for kernel, low in pairs)
