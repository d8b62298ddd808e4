import io
import subprocess
import sys
from dataclasses import FrozenInstanceError, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from svmc.data import Directions, Moves, extract, move
from svmc.support.csv_files import write_csv
from svmc.support.errors import InputError

START, END = np.random.default_rng(0).dirichlet(np.ones(5), (2, 40))
ROWS = {
    "kept": ([1, 2, 3], [3, 2, 1]),
    "missing value": ([1, np.nan, 3], [1, 1, 1]),
    "zero total": ([1, 2, 3], [0, 0, 0]),
    "no change": ([0.1, 0.2, 0.3], [1, 2, 3]),
    "edge move": ([1, 0, 3], [2, 0, 1]),
    "duplicate": ([0.1, 0.2, 0.3], [30, 20, 10]),
}


def test_each_row_set_aside_has_its_reason(caplog):
    start, end = zip(*ROWS.values(), strict=True)
    moves = extract(start, end)
    assert moves.units.tolist() == [0]
    assert moves.parts == ("part 1", "part 2", "part 3")
    assert moves.dropped.to_numpy().tolist() == [list(row) for row in enumerate(ROWS)][1:]
    assert moves.dropped_counts() == dict.fromkeys(list(ROWS)[1:], 1)
    assert "edge move: 1" in repr(moves)
    assert "edge move: 1" in caplog.text
    assert extract(start, end, edges="keep", duplicates="keep").units.tolist() == [0, 4, 5]


def test_move_inverts_extract():
    moves = extract(START * 7, END)
    assert_allclose(move(moves.locations, moves.directions, moves.distance), END, atol=1e-14)


def test_a_path_past_the_boundary_is_reported(caplog):
    assert move([[1, 1, 1]], [[1, 0]], 1.0).sum() == pytest.approx(1)
    assert "Reflected 1 path" in caplog.text


def test_moves_rebuild_exactly_from_their_arrays():
    m = extract(START, END)
    assert Moves(m.locations, m.directions, m.distance, m.units, m.dropped, parts=m.parts) == m


def test_split_is_a_seeded_partition():
    moves = extract(START, END)
    train, test = moves.split(0.25, seed=3)
    assert (type(train), len(train), len(test)) == (Moves, 30, 10)
    assert sorted([*train.units, *test.units]) == list(range(40))
    assert_array_equal(test.distance, moves.distance[test.units])
    assert test == moves.split(0.25, seed=3)[1] != moves.split(0.25, seed=4)[1]
    assert len(moves.split(0)[1]) == 0


def test_a_subclass_splits_by_overriding_take():
    @dataclass(frozen=True, eq=False, repr=False)
    class Labelled(Directions):
        labels: np.ndarray

        def take(self, index):
            return replace(super().take(index), labels=self.labels[index])

    _, test = Labelled(np.arange(10), [[1, 0]] * 10, np.arange(10)).split(0.3, seed=1)
    assert_array_equal(test.labels, test.locations[:, 0])


def test_directions_are_immutable_copies():
    locations = np.array([0.0, 1.0])
    winds = Directions.from_angles(locations, [90, -90], degrees=True)
    locations[0] = 5
    assert (winds.parts, winds.locations.tolist()) == (None, [[0], [1]])
    assert_allclose(winds.angles, [[np.pi / 2], [3 * np.pi / 2]])
    with pytest.raises(FrozenInstanceError):
        winds.locations = locations
    with pytest.raises(ValueError, match="read-only"):
        winds.directions[0] = 0


def test_rounded_vectors_are_renormalised():
    assert_allclose(Directions([0], [[0.707, 0.707]]).directions, np.sqrt(0.5), rtol=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: extract([[1, -2, 3]], [[1, 2, 3]]), "start has -2 in row 0, column 1"),
        (lambda: extract([[1, 2, 3]], [[1, 2, np.inf]]), "end has inf in row 0, column 2"),
        (lambda: extract([[1, 2]], [[2, 1]]), "at least three parts"),
        (lambda: extract(START, END[1:]), "shape"),
        (lambda: extract([[1, 2, "x"]], [[1, 2, 3]]), "array of numbers"),
        (lambda: extract(START, START), "no usable move.*no change: 40"),
        (lambda: extract(START[:0], END[:0]), "no usable move"),
        (lambda: extract(START, END, edges="yes"), "edges must be one of"),
        (lambda: extract(START, END).split(1), "below 1"),
        (lambda: extract(START, END).split(0.999), "none to fit"),
        (lambda: extract(START, END).split(0.1, seed=-1), "seed"),
        (lambda: Directions([0], [[3, 4]]), "row 0.*length 5"),
        (lambda: Directions([0, 1], [1, -1]), "from_angles"),
        (lambda: Directions([0, 1], [[1, 0]]), "locations has 2 rows"),
        (lambda: Directions([np.nan], [[1, 0]]), "locations has nan"),
        (lambda: Directions([0], [[1, 0]], parts="abc"), "3 parts"),
        (lambda: move([[1, 1, 1]], [[1, 0, 0]], 0.1), "must have 2 columns"),
        (lambda: move([[0, 0, 0]], [[1, 0]], 0.1), "total above 0"),
        (lambda: move([[1, 1, 1]], [[1, 0]], [0.1, 0.2]), "one number or 1"),
    ],
)
def test_bad_input_names_the_place(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_written_text_is_never_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", " @x", "-a", "-1.5", "a\r=b", "007"], "y": -0.5})
    buffer = io.StringIO()
    write_csv(frame, buffer)
    written = pd.read_csv(io.StringIO(buffer.getvalue()))
    assert written["'=name"].tolist() == ["'=1+1", "' @x", "'-a", "-1.5", "a\n=b", "007"]
    assert written["y"].tolist() == [-0.5] * 6
    assert frame.iloc[0, 0] == "=1+1"
    with pytest.raises(InputError, match="Cannot write"):
        write_csv(frame, tmp_path / "absent" / "moves.csv")


def test_the_data_layer_does_not_import_jax():
    script = "import sys, svmc.reading; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


def test_frames_are_paired_by_their_labels():
    start, end = (
        pd.DataFrame(each, columns=list("abcde")).add_prefix("u", axis=0) for each in (START, END)
    )
    moves = extract(start, end.iloc[:0:-1, ::-1])
    assert moves.parts == tuple("abcde")
    assert moves.units.tolist() == start.index[1:].tolist()
    assert moves.dropped.to_numpy().tolist() == [["u0", "absent from a period"]]
    assert_allclose(moves.directions, extract(START[1:], END[1:]).directions)
    with pytest.raises(InputError, match="Name them alike"):
        extract(start, end.set_axis(list("bacdz"), axis="columns"))


@pytest.mark.parametrize(
    ("angles", "degrees", "message"),
    [
        ([10, 350, 45], False, "10 in row 0.*degrees=True"),
        ([10, 999, 45], True, "999 in row 1.*missing angle"),
        ([1, 2, -9999], False, "-9999 in row 2.*missing angle"),
    ],
)
def test_degrees_and_codes_are_not_taken_as_angles(angles, degrees, message):
    with pytest.raises(InputError, match=message):
        Directions.from_angles([0, 1, 2], angles, degrees=degrees)
