"""Recording and replaying evaluations."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hyal
from hyal._evaluation.black_box import UNUSABLE, BlackBox

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLE = SAMPLES / "journal_v1.jsonl"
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
    with BlackBox(problem, journal=path, seed=seed) as box:
        rows = [row for _, row in box.replay()]
        new = [None] * len(points[len(rows) :])
        box.evaluate(points[len(rows) :], new)
        rows += new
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


def derivatives(path, slope=2.0):
    """The Jacobians at three points, and the points at which a jac was paid for."""
    paid = []
    problem = hyal.Problem(
        lambda v: v["span"] ** 2,
        {"span": (-5, 5), "chord": (0, 9)},
        ineq={"lift": lambda v: [v["chord"], -v["span"]]},
        jac=lambda v: paid.append(v["span"]) or [slope * v["span"], 0],
    )
    with BlackBox(problem, journal=path, seed=7) as box:
        if not list(box.replay()):
            box.evaluate(POINTS[1:4], [None] * 3)
        return [box.jacobian(x)[0].tolist() for x in POINTS[1:4]], paid


def test_the_format_is_that_of_the_sample_and_is_strict_json(tmp_path):
    derivatives(tmp_path / "new.jsonl")
    assert (tmp_path / "new.jsonl").read_text() == (SAMPLES / "journal_v2.jsonl").read_text()
    run(tmp_path / "failures.jsonl", seed=7)
    lines = (tmp_path / "failures.jsonl").read_text().splitlines()
    assert lines[1:] == SAMPLE.read_text().splitlines()[1:]
    for line in lines:
        json.loads(line, parse_constant=pytest.fail)


def test_a_resumed_run_calls_one_jac_again_and_all_if_it_has_changed(tmp_path):
    path = Path(shutil.copy(SAMPLES / "journal_v2.jsonl", tmp_path))
    for slope, paid in [(2.0, 1), (3.0, 3), (3.0, 1), (2.0, 3)]:
        jacobians, calls = derivatives(path, slope)
        assert jacobians == [[[slope * x, 0], [0, 0], [0, 0]] for x in POINTS[1:4, 0]]
        assert len(calls) == paid


def test_a_replay_pays_for_one_check_and_new_points(path):
    assert run(path) == (ROWS, [[1 / 3, 1]], 7)
    assert path.read_bytes() == SAMPLE.read_bytes()
    more = np.vstack([POINTS, [3.0, 3.0]])
    assert run(path, more)[1] == [[1 / 3, 1], [3, 3]]
    assert run(path, more)[1] == [[1 / 3, 1]]


def test_a_fresh_seed_is_kept(tmp_path):
    first, again, other = (run(tmp_path / name)[2] for name in "aab")
    assert first == again != other
    assert float(first) == first < 2**53


def test_a_file_cut_off_anywhere_is_completed(path):
    path.unlink()
    run(path, seed=7)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 1, 7):
        path.write_bytes(whole[:length])
        assert run(path, seed=7)[0] == ROWS
        assert path.read_bytes() == whole


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["", "\r\n\r\n", '\r\n{"x": [2.', '\r\n{"x": [2.\r\n', "\r\n\0\0\0"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_saved_by_an_editor_is_read_and_continued(path, encoding, ending, newline):
    lines = SAMPLE.read_text().splitlines()
    path.write_bytes((newline.join(lines[:4]) + ending.replace("\r\n", newline)).encode(encoding))
    assert run(path)[:2] == (ROWS, [[1 / 3, 1], [2, 3], [0, 4]])
    assert path.read_bytes().decode(encoding) == newline.join([*lines, ""])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [(-5, 5), (0, 9)]}, "other bounds"),
        ({"bounds": [(-5, 5)] * 3}, "other bounds"),
        ({"name": "tail"}, "another name"),
        ({"integrality": [False, True]}, "other integer"),
        ({"seed": 8}, "seed 7, not 8"),
        ({"scale": 1 + 1e-8}, 'merely noisy, change "recheck": true to false'),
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
        box.replay()


def test_the_rounding_of_another_processor_is_allowed(path):
    assert run(path, scale=1 + 1e-15)[0] == ROWS


def test_a_noisy_function_goes_on_as_the_message_says(path):
    assert run(path, scale=1.01, noise=0.01) == (ROWS, [], 7)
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
        ('"hyal_journal": 1', '"hyal_journal": 3', "version 3"),
        ('"seed": 7', '"seed": "7"', "seed"),
        ("\n", " ", "first line is damaged"),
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
    path.write_text("\n".join(SAMPLE.read_text().splitlines()[:5]))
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


FULL_DISK = """
import resource, signal, sys, hyal
from hyal._evaluation.black_box import BlackBox
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
with BlackBox(hyal.Problem.from_simulation(print, [(0, 9)]), journal=sys.argv[1], calls=False) as box:
    box.accept([1], 1)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(open(sys.argv[1]).read()) + 10, usual[1]))
    try:
        box.accept([2], 2)
    except hyal.HyalError as error:
        print(error, box.count)
    resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    box.accept([3], 3)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_record_that_did_not_fit_leaves_no_damage(tmp_path):
    output = subprocess.check_output([sys.executable, "-c", FULL_DISK, tmp_path / "j"], text=True)
    assert output.endswith("cannot be written: File too large 1\n")
    assert hyal.read_journal(tmp_path / "j")["fun"].tolist() == [1, 3]


def test_a_failed_sync_is_told_unless_the_file_system_has_none(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fail)
    code = errno.EINVAL
    assert run(tmp_path / "a")[0] == ROWS
    code = errno.ENOSPC
    with pytest.warns(RuntimeWarning, match="may lack"), pytest.raises(hyal.HyalError, match="No space"):
        run(tmp_path / "b")


def test_read_journal_gives_a_row_for_each_evaluation(path):
    path.write_bytes(path.read_bytes() + b'{"x": [torn')
    with BlackBox(hyal.Problem.from_simulation(print, [(-5, 5), (0, None)], name="wing"), journal=path):
        columns = hyal.read_journal(path)
    expected = {
        "x[0]": POINTS[:, 0],
        "x[1]": POINTS[:, 1],
        "fun": [0, 1 / 3, np.nan, np.nan, 0],
        "output2[0]": [0, 1, np.nan, np.nan, 4],
        "output2[1]": [-1, 1 / 3 - 1, np.nan, np.nan, -1],
        "failed": [False, False, True, True, False],
        "error": np.array(["", "", "", "RuntimeError: no mesh", ""], dtype=object),
    }
    np.testing.assert_equal(columns, expected)


def test_read_journal_uses_the_problems_names(tmp_path):
    columns = hyal.read_journal(SAMPLES / "journal_v2.jsonl")
    assert list(columns) == ["span", "chord", "fun", "lift[0]", "lift[1]", "failed", "error"]
    problem = hyal.Problem(lambda v: 5.0, {"fun": (0, 1), "error": (0, 2)}, eq={"failed": lambda v: 6.0})
    with BlackBox(problem, journal=tmp_path / "j") as box:
        box.evaluate(np.array([[1.0, 2.0]]), [None])
    row = {name: column[0] for name, column in hyal.read_journal(tmp_path / "j").items()}
    assert row == {"x.fun": 1, "x.error": 2, "fun": 5, "output.failed": 6, "failed": False, "error": ""}


def test_read_journal_refuses_what_is_no_journal(tmp_path):
    (tmp_path / "table").write_text("x,f")
    for name, words in [("missing", "cannot be read"), ("table", "not a hyal journal"), ("", "not a file")]:
        with pytest.raises(hyal.InputError, match=words):
            hyal.read_journal(tmp_path / name)


def test_choices_and_the_keys_of_dicts_are_remembered(tmp_path):
    def told(**bounds):
        return BlackBox(hyal.Problem.from_simulation(print, bounds), journal=tmp_path / "j", calls=False)

    wall, metal = hyal.Choice([1.2, 2.0]), hyal.Choice(["steel", "tin"])
    with told(wall=wall, metal=metal) as box:
        box.accept({"wall": 2.0, "metal": "tin"}, None)
        box.accept({"wall": 1.2, "metal": "tin"}, 1, None, {"stress": 2, "sag": [3, 4]})
    with told(wall=wall, metal=metal) as box:
        list(box.replay())
        assert box.layout.names == ["stress", "sag[0]", "sag[1]"]
        row = box.accept({"wall": 1.2, "metal": "steel"}, 5, None, {"sag": [7, 8], "stress": 6})
        assert row.tolist() == [5, 6, 7, 8]
    columns = hyal.read_journal(tmp_path / "j")
    assert [columns[name][-1] for name in ("wall", "metal", "stress", "sag[1]")] == [1.2, "steel", 6, 8]


def test_a_header_saved_in_a_legacy_code_page_is_refused(path):
    path.write_bytes(path.read_text().replace("wing", "Flügel").encode("cp1252"))
    refused(path, "save it again as UTF-8", name="Flügel")
