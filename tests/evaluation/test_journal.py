"""Recording and replaying evaluations."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import hyal
from hyal._evaluation.black_box import UNUSABLE, BlackBox

SAMPLE = Path(__file__).parents[1] / "samples" / "journal_v1.jsonl"
POINTS = np.array([[0.0, 0], [1 / 3, 1], [-1, 2], [2, 3], [-0.0, 4]])
ROWS = [[0, 0, -1], [1 / 3, 1, 1 / 3 - 1], None, None, [0, 4, -1]]


def run(path, points=POINTS, seed=None, scale=1.0, bounds=((-5, 5), (0, None)), **options):
    """The rows, the points paid for, and the seed."""
    calls = []

    def simulate(x):
        calls.append(x.tolist())
        if x[0] == 2:
            raise RuntimeError("no mesh")
        return (np.nan, np.inf, -np.inf) if x[0] < 0 else (scale * x[0], None, [x[1], x[0] - 1])

    problem = hyal.Problem.from_simulation(
        simulate, bounds, **{"name": "wing", "on_error": "skip", **options}
    )
    rows = [None] * len(points)
    with BlackBox(problem, journal=path, seed=seed) as box:
        box.evaluate(points, rows)
    assert box.count == len(points)
    return [None if row is UNUSABLE else row.tolist() for row in rows], calls, box.seed


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path / "run.jsonl"))


def refused(path, words, **options):
    before = path.read_bytes()
    with pytest.raises(hyal.InputError, match=words):
        run(path, **options)
    assert path.read_bytes() == before


def test_the_format_is_that_of_the_sample_and_is_strict_json(tmp_path):
    run(tmp_path / "new.jsonl", seed=7)
    assert (tmp_path / "new.jsonl").read_text() == SAMPLE.read_text()
    for line in SAMPLE.read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)


def test_a_replay_pays_for_one_check_and_new_points(path):
    assert run(path) == (ROWS, [[1 / 3, 1]], 7)
    assert path.read_bytes() == SAMPLE.read_bytes()
    more = np.vstack([POINTS, [3.0, 3.0]])
    assert run(path, more)[1] == [[1 / 3, 1], [3, 3]]
    assert run(path, more)[1] == [[1 / 3, 1]]


def test_a_fresh_seed_is_kept(tmp_path):
    first, again, other = (run(tmp_path / name)[2] for name in "aab")
    assert first == again != other


def test_a_file_cut_off_anywhere_is_completed(path):
    whole = SAMPLE.read_bytes().replace(b"\r\n", b"\n")
    for length in range(0, len(whole) - 1, 7):
        path.write_bytes(whole[:length])
        assert run(path, seed=7)[0] == ROWS
        assert path.read_bytes() == whole


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["", "\r\n\r\n", '\r\n{"x": [2.', '\r\n{"x": [2.\r\n', "\r\n\0\0\0"])
def test_a_file_saved_by_an_editor_is_read_and_continued(path, encoding, ending):
    lines = SAMPLE.read_text().splitlines()
    path.write_bytes(("\r\n".join(lines[:4]) + ending).encode(encoding))
    assert run(path)[:2] == (ROWS, [[1 / 3, 1], [2, 3], [0, 4]])
    assert path.read_bytes().decode(encoding) == "\r\n".join([*lines, ""])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [(-5, 5), (0, 9)]}, "other bounds"),
        ({"bounds": [(-5, 5)] * 3}, "other bounds"),
        ({"name": "tail"}, "another name"),
        ({"integrality": [False, True]}, "other integer"),
        ({"seed": 8}, "seed 7, not 8"),
        ({"scale": 1 + 1e-15}, 'merely noisy, change "recheck": true to false'),
    ],
)
def test_a_journal_of_another_run_is_refused_and_left_alone(path, options, words):
    path.write_bytes(path.read_bytes() + b'{"x": [torn')
    refused(path, words, **options)


def test_other_sizes_are_refused(path):
    problem = hyal.Problem.from_simulation(lambda x: (x[0], None, x[1]), [(-5, 5), (0, None)], name="wing")
    with (
        pytest.raises(hyal.InputError, match="ineq has size 1, not 2"),
        BlackBox(problem, journal=path) as box,
    ):
        box.evaluate(POINTS, [None] * 5)


def test_a_noisy_function_goes_on_as_the_message_says(path):
    path.write_text(path.read_text().replace('"recheck": true', '"recheck": false'))
    assert run(path, scale=1.01) == (ROWS, [], 7)


@pytest.mark.parametrize(
    "content", [b"x,f\n1,2\n", b"notes", b'{"x": 1}\n', b"[1]", b"\x89PNG\r\n\x1a\n\xff"]
)
def test_another_kind_of_file_is_left_alone(path, content):
    path.write_bytes(content)
    refused(path, "not a hyal journal")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"hyal_journal": 1', '"hyal_journal": 2', "version 2"),
        ('"seed": 7', '"seed": "7"', "seed"),
        ("[-1.0, 2.0]", "[-1.0, 2.", "line 4"),
        ("[-1.0, 2.0]", "[-9.0, 2.0]", "line 4"),
    ],
)
def test_damage_is_named(path, old, new, words):
    path.write_text(path.read_text().replace(old, new))
    refused(path, words)


def test_a_journal_in_use_is_refused_until_it_is_free(path):
    problem = hyal.Problem.from_simulation(print, [(-5, 5), (0, None)], name="wing")
    with BlackBox(problem, journal=path):
        refused(path, "in use by another run")
    assert run(path)[0] == ROWS


def test_a_skipped_exception_is_raised_once_skipping_is_off(path):
    with pytest.raises(RuntimeError, match="no mesh"):
        run(path, on_error="raise")


def test_a_wrong_output_never_enters_the_journal(tmp_path):
    problem = hyal.Problem(np.sum, [(-5, 5)] * 2, eq=lambda x: x[x > 0])
    with (
        pytest.raises(hyal.InputError, match="changed size"),
        BlackBox(problem, journal=tmp_path / "j") as box,
    ):
        box.evaluate(POINTS, [None] * 5)
    assert len((tmp_path / "j").read_text().splitlines()) == 2


def test_bad_paths_are_refused(tmp_path):
    for bad in (tmp_path, tmp_path / "missing" / "run.jsonl", os.devnull, "", "a\0b", 3, True):
        with pytest.raises(hyal.InputError, match="journal"):
            run(bad)
