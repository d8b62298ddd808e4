"""Three ways in which an election desk could project a partial count, with no model.

Each takes the amounts (unit, part) of the last period and of the count so far, and gives the final
shares of the whole.
"""

import numpy as np

COMPLETE = 0.9  # of its last total, with which a unit is taken to be in


def shares_of(amounts: np.ndarray) -> np.ndarray:
    return amounts / amounts.sum(axis=-1, keepdims=True).clip(1e-9)


def _evenly_swung(last: np.ndarray, so_far: np.ndarray, guides: np.ndarray) -> np.ndarray:
    """Return the last shares plus the swing of the `guides`, weighted by their counts."""
    weights = guides * so_far.sum(axis=1)
    swing = weights @ (shares_of(so_far) - shares_of(last)) / max(weights.sum(), 1)
    return (shares_of(last) + swing).clip(0)


def raw_count(last: np.ndarray, so_far: np.ndarray) -> np.ndarray:
    return shares_of(so_far.sum(axis=0))


def reweighted(last: np.ndarray, so_far: np.ndarray) -> np.ndarray:
    """Units that have begun end with the shares that they have, and the others swing like them."""
    has_begun = so_far.any(axis=1)
    final = np.where(has_begun[:, None], shares_of(so_far), _evenly_swung(last, so_far, has_begun))
    return shares_of(np.maximum(last.sum(axis=1), so_far.sum(axis=1)) @ final)


def complete_units(last: np.ndarray, so_far: np.ndarray) -> np.ndarray:
    """Units that are in stay as they are, and all the others swing like them."""
    is_in = so_far.sum(axis=1) >= COMPLETE * last.sum(axis=1)
    projected = last.sum(axis=1, keepdims=True) * _evenly_swung(last, so_far, is_in)
    return shares_of(so_far[is_in].sum(axis=0) + projected[~is_in].sum(axis=0))


PEERS = {"Raw count": raw_count, "Reweighted": reweighted, "Complete units": complete_units}
