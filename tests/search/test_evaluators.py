"""The budget, and the evaluators that answer at once."""

import time
from time import perf_counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from search_parts import column, opened

from hyal import Status
from hyal._evaluation.budget import Budget, Stop
from hyal._kernels.job import Job
from hyal._search import evaluators, stored
from hyal._search.waves import Kernels


def status_of(call, *arguments, **keywords):
    with pytest.raises(Stop) as caught:
        call(*arguments, **keywords)
    return caught.value.status


def test_a_full_budget_stops_only_a_request_that_goes_unmet():
    budget = Budget(max_evals=3, count=3)
    budget.check()
    assert (budget.remaining, status_of(budget.check, unmet=True)) == (0, Status.MAX_EVALS)
    assert status_of(Budget(deadline=perf_counter() - 1).check) is Status.MAX_TIME


def test_each_point_is_paid_for_once_and_an_unusable_one_is_nan():
    called = []
    search = opened(lambda x: called.append(x[0]) or (np.inf if x[0] == 2 else 3 * x[0]))
    for _ in range(2):
        rows = search.calls.evaluate(column(1, 0, 2, 99, 0))
        assert_array_equal(rows, [[3, -4], [0, -5], [np.nan] * 2, [27, 4], [0, -5]])
        rows[:] = 7  # must not reach what is stored
    assert called == [-1, 1, 0, 2, 9] and search.context.budget.count == 5


def test_the_budget_goes_to_the_first_new_points():
    search = opened(max_evals=4)
    assert len(search.calls.evaluate(column(1, 1, 1, 1))) == 4
    assert status_of(search.calls.evaluate, column(4, 1, 4, -3, -7)) is Status.MAX_EVALS
    assert_array_equal(search.context.view.stored()[0], column(-1, 1, 4, -3))
    assert search.context.archive.best_value == -3


def test_the_target_stops_only_at_a_feasible_point():
    search = opened(lambda x: -x[0], target=-4)
    search.calls.evaluate(column(6))
    assert status_of(search.calls.evaluate, column(4.5)) is Status.TARGET_REACHED


def test_a_watcher_sees_the_count_move_inside_a_slow_batch(monkeypatch):
    monkeypatch.setattr(evaluators, "PAUSE_SECONDS", 0.001)
    counts = []
    search = opened(
        lambda x: time.sleep(0.002) or 1.0, watch=lambda context: counts.append(context.budget.count)
    )
    search.calls.real_row(np.array([5.0]))  # not an evaluation
    counts.clear()
    search.calls.evaluate(column(2, 3, 4))
    assert counts == [3, 4, 5, 5]


def test_stored_points_stay_within_their_limit(monkeypatch):
    monkeypatch.setattr(stored, "MAX_BYTES", 30_000)
    search = opened()
    for batch in np.linspace(-9, 9, 1000).reshape(50, 20, 1):
        assert_array_equal(search.calls.evaluate(batch)[:, :1], batch)
    assert 50 <= len(search.context.stored.rows) <= 110


class Spending(Job):
    """Stands for a job that would make `wanted` evaluations, and find the value -wanted."""

    def __init__(self, wanted):
        self.allowance = self.wanted = wanted

    evaluations = property(lambda self: min(self.wanted, self.allowance) * self.finished)

    def candidates(self):
        return column(0), np.array([[-float(self.evaluations), -1.0]])


@pytest.mark.parametrize(("cap", "merged", "best"), [(2 + 12, [0, 1, 2], -5), (2 + 6, [0], -3)])
def test_a_wave_is_merged_in_order_and_cut_at_the_cap(cap, merged, best):
    context, seen = opened(max_evals=cap).context, []
    try:
        seen.extend(Kernels(context, None).wave([Spending(3), Spending(4), Spending(5)]))
    except Stop as stop:
        assert stop.status is Status.MAX_EVALS
    assert (seen, context.budget.count, context.archive.best_value) == (merged, cap, best)


def test_the_rest_of_a_wave_is_counted_when_it_is_abandoned():
    context = opened().context
    wave = Kernels(context, None).wave([Spending(3), Spending(4)])
    next(wave)
    wave.close()
    assert (context.budget.count, context.archive.best_value) == (2 + 7, -4)
