"""How a result prints and travels."""

import math
import pickle

import numpy as np
import plain_parts as plain
import pytest
from scipy.optimize import OptimizeResult

import hyal


def lines(result):
    return dict(line.strip().split(": ", 1) for line in str(result).splitlines())


def test_it_prints_as_a_few_lines():
    result = hyal.solve(plain.ring(), seed=7)
    shown = lines(result)
    assert str(result) == repr(result) and len(shown) < 10
    assert (shown["success"], shown["message"]) == ("True (CONVERGED)", result.message)
    assert float(shown["fun"]) == pytest.approx(result.fun, rel=1e-11)
    assert (shown["x"], shown["evaluator"]) == ("[-0.6, -0.8]", "compiled")
    assert shown["work"] == f"{result.nfev:,} evaluations, {result.nit:,} iterations, seed 7"


def test_a_long_x_is_abridged_and_a_failed_trace_explained():
    shown = lines(hyal.solve(hyal.Problem(lambda x: math.sin(x[0]), [(0, 1)] * 500), seed=1, max_evals=5))
    assert "..." in shown["x"] and len(shown["x"]) < 120
    assert shown["evaluator"].startswith("python (") and "MAX_EVALS" in shown["success"]


def test_a_result_with_no_usable_point_prints():
    result = hyal.solve(hyal.Problem(lambda x: np.nan, [(0, 1)], compile=False), seed=1, max_evals=9)
    assert lines(result)["success"].startswith("False")


def test_what_a_callback_gets_prints():
    seen = []
    hyal.solve(plain.ring(), seed=1, callback=lambda best: seen.append(str(best)) or True)
    assert "fun: " in seen[0] and "nfev: " in seen[0]


def test_it_is_scipys_result_with_the_declared_fields_and_pickles():
    result = hyal.solve(plain.ring(), seed=1, max_evals=300)
    assert isinstance(result, OptimizeResult) and result["x"] is result.x
    assert set(result) == set(hyal.Result.__annotations__)
    copied = pickle.loads(pickle.dumps(result))
    assert str(copied) == str(result) and copied.status is result.status
    assert np.array_equal(copied.history.x, result.history.x)
