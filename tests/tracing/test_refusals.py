"""Functions whose trace would be impossible or wrong, and what a trace leaves behind."""

import contextlib
import copy
import ctypes
import functools
import itertools
import math
import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from reference_graph import evaluate

import hyal
from hyal._tracing import tape
from hyal._tracing.trace import Untraceable, trace

TABLE = np.arange(5.0)
BUFFER = np.zeros(2)
GENERATOR = np.random.default_rng(0)
COUNTER = itertools.count()


def graph_of(objective, bounds=((0, 2), (1, 5)), **options):
    problem = hyal.Problem(objective, bounds, **options)
    return trace(problem._functions, problem.lower, problem.upper, False).graph


def note_of(objective, **options):
    with pytest.raises(Untraceable) as caught:
        graph_of(objective, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@functools.lru_cache
def cached(a, b):
    return a * b


@pytest.mark.parametrize(
    ("objective", "reason"),
    [
        (lambda x: math.sin(x[0]), "np.sin"),
        (lambda x: float(x[0]), "plain number"),
        (lambda x: np.asarray(x, dtype=float)[0] + math.exp(x[1]), "math module"),
        (lambda x: ctypes.c_double(x[0]).value, "compiled code"),
        (lambda x: x.ctypes.data, "C library"),
        (lambda x: len(x.tobytes()), "memory"),
        (lambda x: np.copyto(BUFFER, x), "copyto cannot be traced"),
        (lambda x: np.add(BUFFER, x, out=BUFFER)[0], "array of floats"),
        (lambda x: 1 if x[0] > 0 else 2, "np.where"),
        (lambda x: max(x[0], 0), "np.maximum"),
        (lambda x: 0 < x[0] < 1, "branches"),
        (lambda x: np.sort(x)[0], "sorting"),
        (lambda x: TABLE[int(x[0])], "index"),
        (lambda x: x[x > 1].sum(), "selects elements"),
        (lambda x: (x[0] > 1) + (x[1] > 2), "two comparisons"),
        (lambda x: print(x) or x[0], "prints"),
        (lambda x: len(f"{x[0]:.3f}"), "prints"),
        (lambda x: len(pickle.dumps(x)), "stores"),
        (lambda x: cached(*x), "key"),
        (lambda x: scipy.special.gamma(x[0]), "gamma cannot be traced"),
        (lambda x: np.linalg.det(np.outer(x, x)), "numpy.linalg.det cannot be traced"),
        (lambda x: scipy.linalg.solve(np.eye(2), x)[0], ""),
        (lambda x: x.astype(np.float32)[0], "float32"),
        (lambda x: abs(x[0] * 1j), "complex"),
        (lambda x: x[2], "IndexError"),
        (lambda x: None, "NoneType"),
        (lambda x: 1j, "complex"),
        (lambda x: "1.0", "str"),
        (lambda x: x[0] + np.random.normal(), "random"),
        (lambda x: np.where(x[0] > 1.999, GENERATOR.normal(), x[0]), "random"),
        (lambda x: x[0] + (random.random() < 1e-9), "random"),
        (lambda x: x[0] + (np.random.rand() < 1e-9), "random"),
        (lambda x: np.where(x[0] > 1.999, np.random.default_rng().normal(), 0), "noise or state"),
        (lambda x: x[0] + 1e-30 * next(COUNTER), "noise or state"),
    ],
)
def test_the_note_gives_the_line_and_the_reason(objective, reason):
    note = note_of(objective)
    assert note.startswith(f"objective at test_refusals.py:{objective.__code__.co_firstlineno}: ")
    assert reason in note


def test_the_note_names_the_constraint_and_the_helpers_line():
    def helper(x):
        g = np.zeros(1)
        g[0] = x[0]
        return math.sqrt(g[0])

    note = note_of(np.sum, ineq=[np.sum, lambda x: helper(x)])
    assert note.startswith(f"ineq[1] at test_refusals.py:{helper.__code__.co_firstlineno + 3}: ")


def test_an_objective_must_be_one_number():
    assert "2 values" in note_of(lambda x: x)


def test_a_simulation_is_not_called():
    problem = hyal.Problem.from_simulation(lambda x: pytest.fail("called"), [(0, 1)])
    with pytest.raises(Untraceable, match="simulation"):
        trace(problem._functions, problem.lower, problem.upper, False)


def swallows_a_refusal(x):
    try:
        return math.log(x[0])
    except Exception:
        return 1e6


def guards_against_numbers(x):
    try:
        with np.errstate(all="raise"):
            return np.log(x[0])
    except FloatingPointError:
        return 1e6


def swallows_everything(x):
    try:
        return 1 / x.tolist()[0]
    except:  # noqa: E722
        return 1e6


def suppresses(x):
    with contextlib.suppress(ZeroDivisionError):
        return 1 / x.tolist()[0]
    return 1e6


class Model:
    def inner(self, x):
        return guards_against_numbers(x)

    def __call__(self, x):
        return self.inner(x)


def takes_a_model(x, model):
    return model.inner(x)


def test_a_swallowed_refusal_counts():
    line = swallows_a_refusal.__code__.co_firstlineno + 2
    assert f"test_refusals.py:{line}: it needs a plain number" in note_of(swallows_a_refusal)


@pytest.mark.parametrize(
    "objective",
    [
        guards_against_numbers,
        swallows_everything,
        suppresses,
        lambda x: 2 * guards_against_numbers(x),
        lambda x, parts=(guards_against_numbers,): sum(part(x) for part in parts),
        functools.partial(takes_a_model, model=Model()),
        Model(),
        Model().inner,
    ],
)
def test_a_handler_that_only_numbers_reach_counts(objective):
    assert "catches exceptions" in note_of(objective)


def test_an_error_whose_message_holds_a_symbol():
    def objective(x):
        raise ValueError("two\nlines", x[0])

    assert "ValueError" in note_of(objective)


def test_ctrl_c_passes():
    def objective(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        graph_of(objective)
    assert tape.CURRENT.get() is None


def test_the_limit_on_a_loop(monkeypatch):
    monkeypatch.setattr(tape, "MAX_NODES", 100)

    def endless(x):
        while True:
            x[0] = np.sin(x[0])

    assert "more than 100 operations" in note_of(endless)


@pytest.mark.parametrize(
    "objective", [lambda x: np.sum(np.ones((1100, 1000)) @ x), lambda x: np.sum(x[:, None] * np.ones(1001))]
)
def test_a_large_array_is_refused_before_it_is_recorded(objective):
    tapes = []
    watched = lambda x: tapes.append(x[0].tape) or objective(x)
    assert "1,000,000" in note_of(watched, bounds=[(0, 1)] * 1000)
    assert [len(used.nodes) for used in tapes] == [1000]


def test_symbols_left_in_a_log_act_as_one_evaluation():
    log = []

    def objective(x):
        log.append((x.copy(), np.sin(x[0]) * x[1], x[0] > 0))
        return log[-1][1]

    graph_of(objective)
    x, value, flag = log[0]
    expected = np.sin(1.0) * 3
    assert np.array(x, dtype=float).tolist() == [1, 3]
    assert (float(value), value + 1, np.exp(value), min(value, 9)) == (
        expected,
        expected + 1,
        np.exp(expected),
        value,
    )
    assert (f"{value:.2f}", repr(x), bool(flag), round(value)) == ("2.52", "array([1., 3.])", True, 3)
    assert np.array_equal(x, np.array([1.0, 3.0]))
    assert np.linalg.solve(np.diag(x), x).tolist() == [1, 1]
    assert (x * 2).dtype == float
    assert pickle.loads(pickle.dumps(value)) == copy.deepcopy(value) == expected


def test_a_last_point_cache_still_works_after_a_trace():
    last = {}

    def objective(x):
        if "x" not in last or not np.array_equal(x, last["x"]):
            last.update(x=x.copy(), value=x[0] * x[1])
        return last["value"]

    for _ in range(2):
        note_of(objective)
        assert [float(objective(np.array(x))) for x in ([1.0, 3.0], [2.0, 4.0])] == [3, 8]


def test_a_symbol_from_an_earlier_trace_is_a_constant():
    kept = []
    graph_of(lambda x: kept.append(x[1] + 1) or x[0])
    graph = graph_of(lambda x: kept[0] * x[0] + np.maximum(kept[0], x[1]))
    assert evaluate(graph, [[2, 1]]).tolist() == [[12]]


def test_a_trace_inside_a_trace():
    def independent(x):
        return x[0] * len(graph_of(lambda y: y[0] + y[1]).ops)

    def dependent(x):
        assert "two solves" in note_of(lambda y: y[0] + x[0])
        return x[0]

    assert evaluate(graph_of(independent), [[2, 1]]).tolist() == [[6]]
    assert "two solves" in note_of(dependent)


def test_traces_in_several_threads():
    barrier = threading.Barrier(3, timeout=30)

    def run(scale):
        def objective(x):
            barrier.wait()
            g = np.zeros(1)
            g[0] = scale * x[0]
            return g

        return evaluate(graph_of(objective), [[2, 1]]).item()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, [2, 3, 4])) == [4, 6, 8]


def test_the_second_attempt_leaves_no_stand_ins_behind():
    cache, lazy = {}, None

    class Lazy:
        matrix = None

        def __call__(self, x):
            nonlocal lazy
            x = np.asarray(x, dtype=float)
            if self.matrix is None:
                self.matrix = lazy = cache["matrix"] = np.eye(2)
            return scipy.linalg.solve(self.matrix, x)[0]

    objective, errors = Lazy(), np.geterr()
    note_of(objective)
    assert (cache, lazy, objective.matrix) == ({}, None, None)
    assert objective(np.ones(2)) == 1
    assert np.geterr() == errors
    assert globals()["np"].__name__ == "numpy"
