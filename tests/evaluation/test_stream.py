"""Evaluation with no barrier, and answers that the user tells."""

import heapq
import json
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import hyal
from hyal._evaluation.black_box import UNUSABLE, BlackBox

BOX = [(-5, 5)] * 2
POINTS = np.random.default_rng(0).uniform(-5, 5, (30, 2))
PLANE = hyal.Problem(lambda x: x[0] if x[1] < 4 else np.nan, BOX, ineq=lambda x: x[1])


def stream(box, points):
    waiting, answers = list(points), []
    while waiting or box.pending:
        while waiting and box.idle:
            box.start(waiting.pop(0))
        assert box.pending <= box.parallelism
        answers += box.collect()
    return plain(answers)


def plain(answers):
    return [(x.tolist(), None if row is UNUSABLE else row.tolist()) for x, row in answers]


def journaled(path):
    return [json.loads(line)["x"] for line in path.read_text().splitlines()[1:]]


@pytest.mark.parametrize("workers", [None, 1, 2, map, "executor"])
def test_every_point_comes_back_once_in_the_order_of_the_journal(tmp_path, workers):
    path = tmp_path / "run.jsonl"
    with ThreadPoolExecutor(2) as executor:
        workers = executor if workers == "executor" else workers
        with BlackBox(PLANE, workers=workers, parallelism=3, journal=path) as box:
            answers = stream(box, POINTS)
        assert executor.submit(int).result() == 0  # still open
    assert sorted(answers) == sorted((x, x if x[1] < 4 else None) for x in POINTS.tolist())
    with BlackBox(PLANE, journal=path) as box:
        assert plain(box.replay()) == answers
        assert box.count == len(POINTS)


def test_a_slow_point_holds_up_no_other():
    release = threading.Event()
    problem = hyal.Problem(lambda x: release.wait(30) if x[0] == 0 else 0.0, BOX)
    with joblib.parallel_config(backend="threading"), BlackBox(problem, parallelism=2) as box:
        box.start(np.zeros(2))
        for x in POINTS:
            box.start(x)
            assert box.idle == 0
            assert plain(box.collect()) == [(x.tolist(), [0])]
        release.set()
        assert plain(box.collect()) == [([0, 0], [1])]
        assert box.collect() == []


class SimulatedTime(Executor):
    """A point takes |x[0]| seconds. Asking for any result moves the clock to the next one."""

    def __init__(self):
        self.now, self.events = 0.0, []

    def submit(self, function, points):
        future = Future()
        future.set_running_or_notify_cancel()
        future.result = lambda timeout=None: self.result(future, timeout)
        heapq.heappush(self.events, (self.now + abs(points[0, 0]), id(future), future, function(points)))
        return future

    def result(self, asked, timeout):
        if not asked.done():
            self.now, _, future, value = heapq.heappop(self.events)
            future.set_result(value)
        return Future.result(asked, timeout)


def test_an_executor_may_run_in_simulated_time():
    with BlackBox(PLANE, workers=(clock := SimulatedTime()), parallelism=2) as box:
        answers = stream(box, np.array([[5.0, 0], [1, 0], [2, 0], [3, 0]]))
    assert [x[0] for x, _ in answers] == [1, 2, 5, 3]
    assert clock.now == 6


@pytest.mark.parametrize("journal", [False, True])
def test_an_exception_comes_after_the_finished_points(tmp_path, journal):
    def objective(x):
        if x[0] == 2:
            raise LookupError
        return x[0]

    path = tmp_path / "run.jsonl" if journal else None
    with BlackBox(hyal.Problem(objective, BOX), workers=SimulatedTime(), parallelism=3, journal=path) as box:
        for first in (1.0, 2.0, 3.0):
            box.start(np.array([first, 0]))
        assert plain(box.collect()) == [([1, 0], [1])]
        if journal:
            assert plain(box.collect()) == [([3, 0], [3])]
            assert (box.idle, box.pending, journaled(path)) == (0, 1, [[1, 0], [3, 0]])
        with pytest.raises(LookupError):
            box.collect()


def test_queued_points_are_dropped_at_the_deadline():
    release = threading.Event()
    problem = hyal.Problem(lambda x: release.wait(30), BOX)
    with joblib.parallel_config(backend="threading"), BlackBox(problem, workers=2, parallelism=5) as box:
        for x in POINTS[:5]:
            box.start(x)
        passed = time.perf_counter() - 1
        assert box.collect(passed, wait=False) == []
        release.set()
        while box.pending:
            box.collect(passed)
    assert box.count == 2


def test_batches_of_one_point_leave_the_other_workers_idle():
    problem = hyal.Problem(lambda x: time.sleep(0.002) or 0.0, BOX)
    with joblib.parallel_config(backend="threading"), BlackBox(problem, workers=4) as box:
        assert box.idle_share() is None
        for x in POINTS[:5]:
            box.evaluate(x[None], [None])
        assert 0.75 <= box.idle_share() < 1


def told(path):
    problem = hyal.Problem.from_simulation(pytest.fail, BOX, integrality=[False, True])
    return BlackBox(problem, journal=path, calls=False)


def test_told_answers_are_journaled_and_replayed(tmp_path):
    with told(tmp_path / "run.jsonl") as box:
        assert box.accept([0, 0], None) is UNUSABLE
        assert box.accept([0.5, 1], 2, None, [3, 4]).tolist() == [2, 3, 4]
        assert box.accept([0.5, 1], np.nan) is UNUSABLE
    with told(tmp_path / "run.jsonl") as box:
        assert plain(box.replay()) == [([0, 0], None), ([0.5, 1], [2, 3, 4]), ([0.5, 1], None)]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (([0], 1, None, 1), "one point of 2"),
        (([np.nan, 0], 1, None, 1), "finite"),
        (([6, 0], 1, None, 1), r"x\[0\] = 6.0 is outside"),
        (([0, 0.5], 1, None, 1), "whole number"),
        (([0, 0], [1, 2], None, 1), "f must be one number"),
        (([0, 0], "1", None, 1), "f must be real numbers"),
        (([0, 0], 1, None, None), "ineq has 0 values, but had 1"),
        (([0, 0], 1, 1, 1), "eq has 1 values, but had 0"),
    ],
)
def test_a_wrong_answer_changes_nothing(tmp_path, answer, words):
    with told(path := tmp_path / "run.jsonl") as box:
        box.accept([1, 1], 1, None, 1)
        with pytest.raises(hyal.InputError, match=words):
            box.accept(*answer)
        assert (box.count, box.layout.sizes, journaled(path)) == (1, (1, 0, 1), [[1, 1]])
