from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from svmc import geometry

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@st.composite
def pairs(draw):
    """Two rows of counts, rich in zeros."""
    parts = draw(st.integers(3, 9))
    count = st.just(0) | st.integers(0, 10**6)
    row = st.lists(count, min_size=parts, max_size=parts).filter(any)
    return np.array([draw(row)], float), np.array([draw(row)], float)


@pytest.mark.parametrize("parts", [3, 4, 6])
def test_directions_match_the_reference(parts):
    path = Path(__file__).parent / "reference" / f"directions_{parts}_parts.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    start, end, angles, vectors = np.split(table, [parts, 2 * parts, 3 * parts - 2], axis=1)
    found = geometry.direction(start, end)
    assert_allclose(found, vectors, rtol=0, atol=1e-9)
    assert_allclose(geometry.to_angles(found), angles, rtol=0, atol=1e-9)
    assert_allclose(geometry.from_angles(angles), vectors, rtol=0, atol=1e-9)


def test_known_distances():
    assert geometry.distance([0.5, 0.5, 0], [0.5, 0.25, 0.25]) == pytest.approx(
        0.54802840762, abs=5e-12
    )
    assert geometry.distance([0.2, 0.3, 0.5], [0.200000001, 0.299999999, 0.5]) == pytest.approx(
        1.443376e-9, abs=5e-16
    )


def test_the_three_part_frame_follows_its_formula():
    shares = np.array([0.2, 0.3, 0.5])
    t, p = np.arccos(np.sqrt(0.5)), np.arctan2(np.sqrt(0.3), np.sqrt(0.2))
    expected = [
        [np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)],
        [-np.sin(p), np.cos(p), 0],
    ]
    assert_allclose(geometry.frame([shares]), [expected], atol=1e-15)


def test_angles_stay_in_range_at_the_branch_cut():
    angles = geometry.to_angles([[1, -1e-20], [-1, -0.0], [-0.0, -0.0]])
    assert_array_equal(angles, [[0], [np.pi], [0]])


def test_huge_and_tiny_amounts_normalise():
    assert_allclose(geometry.normalise([[1e308] * 4, [5e-324] * 4]), 0.25)


@seeded
@given(pairs())
def test_frames_are_orthonormal_and_tangent(pair):
    shares = geometry.normalise(pair[0])
    basis = np.vstack([np.sqrt(shares), geometry.frame(shares)[0]])
    assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-14)


@seeded
@given(pairs())
def test_travel_inverts_direction_and_distance(pair):
    start, end = pair
    roots = geometry.travel(start, geometry.direction(start, end), geometry.distance(start, end))
    assert_allclose(roots, np.sqrt(geometry.normalise(end)), atol=1e-14)


@seeded
@given(pairs())
def test_angles_round_trip(pair):
    vectors = geometry.direction(*pair)
    if vectors.any():
        assert_allclose(geometry.from_angles(geometry.to_angles(vectors)), vectors, atol=1e-14)


@seeded
@given(pairs())
def test_share_velocity_is_the_derivative_of_travel(pair):
    start, heading, step = pair[0], geometry.direction(*pair), 1e-5
    ahead, behind = (geometry.travel(start, heading, arc) ** 2 for arc in (step, -step))
    velocity = geometry.share_velocity(start, heading)
    assert_allclose(velocity, (ahead - behind) / (2 * step), atol=1e-9)
    assert abs(velocity.sum()) < 1e-14
