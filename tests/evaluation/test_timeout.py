"""Ending an evaluation that hangs."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest

import hyal
from hyal._evaluation import processes
from hyal._evaluation.black_box import UNUSABLE, BlackBox

POINTS = np.array([[1.0], [-1 / 3], [2.0]])


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="looks into /proc")
@pytest.mark.parametrize("forks", [False, True])
def test_a_hung_evaluation_is_ended_with_its_children_and_never_tried_again(tmp_path, monkeypatch, forks):
    monkeypatch.setattr(processes, "FORKS", forks)
    pids, journal = tmp_path / "pids", tmp_path / "run.jsonl"

    def objective(x):
        if x[0] < 0:
            children = [subprocess.Popen(["sleep", "60"], start_new_session=own) for own in (False, True)]
            pids.write_text(" ".join(map(str, [os.getpid(), *(child.pid for child in children)])))
            children[0].wait()
        return x[0]

    problem, rows = hyal.Problem(objective, [(-5, 5)]), [None] * 3
    with BlackBox(problem, timeout=1, journal=journal) as box:
        box.evaluate(POINTS, rows)
        assert not any(map(is_running, pids.read_text().split()))
    assert rows == [1, UNUSABLE, 2]
    assert box.first_error == "evaluation_timeout: ended after 1 s"
    pids.unlink()
    with BlackBox(problem, journal=journal) as box:
        assert [row for _, row in box.replay()] == rows
    assert not pids.exists()


def test_each_point_of_a_vectorized_function_has_its_own_time():
    problem = hyal.Problem(lambda x: time.sleep(60 * (x < 0).any()) or x[0], [(-5, 5)], vectorized=True)
    rows = [None] * 3
    with BlackBox(problem, workers=2, timeout=1) as box:
        box.evaluate(POINTS, rows)
    assert rows == [1, UNUSABLE, 2]


@pytest.mark.parametrize(
    ("backend", "options", "words"),
    [
        ("threading", {"workers": 2}, "ThreadingBackend cannot end"),
        ("sequential", {}, "SequentialBackend cannot end"),
        ("loky", {"workers": map}, "a map cannot end"),
        ("loky", {"workers": ThreadPoolExecutor(1)}, "an executor cannot end"),
        ("loky", {"timeout": 0}, "evaluation_timeout"),
        ("loky", {"timeout": "1 h"}, "evaluation_timeout"),
    ],
)
def test_a_timeout_that_cannot_be_kept_is_refused(backend, options, words):
    problem = hyal.Problem(pytest.fail, [(0, 1)])
    with (
        joblib.parallel_config(backend=backend),
        pytest.raises(hyal.InputError, match=words),
        BlackBox(problem, **{"timeout": 1, **options}),
    ):
        pass
