"""A black box behind the gate: its cache, its budget, and what a watcher sees."""

import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hyal
from hyal._evaluation import gate as gate_module
from hyal._evaluation.black_box import BlackBox
from hyal._evaluation.gate import Gate, Limits, Stop
from hyal._model.variables import Variables


def open_gate(objective, watch=None, **limits):
    problem = hyal.Problem(objective, [(-9, 9)], ineq=lambda x: [x[0] - 1, 2])
    gate = Gate(BlackBox(problem), Variables(problem), Limits(np.array(1e-6), **limits), watch)
    gate.probe(np.zeros((1, 1)))
    return gate


def column(*values):
    return np.array(values, float)[:, None]


def test_each_point_is_paid_for_once_and_an_unusable_one_is_nan():
    called = []

    def objective(x):
        called.append(x[0])
        return np.inf if x[0] == 2 else 3 * x[0]

    gate = open_gate(objective)
    for _ in range(2):
        rows = gate.evaluate(column(1, 0, 2, 1))
        assert_array_equal(rows, [[3, 0, 2], [0, -1, 2], [np.nan] * 3, [3, 0, 2]])
        rows[:] = 7  # must not reach the cache
    assert called == [0, 1, 2] and gate.nfev == 3


def test_the_budget_goes_to_the_first_new_points():
    gate = open_gate(np.sum, max_evals=3)
    assert len(gate.evaluate(column(0, 0, 0, 0))) == 4
    with pytest.raises(Stop):
        gate.evaluate(column(4, 0, 4, 3, 2))
    assert_array_equal(gate.probed()[0], column(0, 4, 3))


def test_a_watcher_sees_the_count_move_inside_a_slow_batch(monkeypatch):
    monkeypatch.setattr(gate_module, "_GLANCE_SECONDS", 0.001)
    counts = []
    gate = open_gate(lambda x: time.sleep(0.002) or 1.0, lambda gate: counts.append(gate.nfev))
    gate.real_row(np.array([5.0]))  # not an evaluation
    counts.clear()
    gate.evaluate(column(1, 2, 3))
    assert counts == [2, 3, 4, 4]
