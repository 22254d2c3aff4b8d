"""Functions whose trace would be impossible or wrong, and what a trace leaves behind."""

import contextlib
import copy
import ctypes
import functools
import itertools
import json
import math
import os
import pickle
import random
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.special
import scipy.stats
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
        (lambda x: math.nextafter(x[0], 0), "plain number"),
        (lambda x: ctypes.c_double(x[0]).value, "compiled code"),
        (lambda x: x.ctypes.data, "C library"),
        (lambda x: len(x.tobytes()), "memory"),
        (lambda x: np.copyto(BUFFER, x), "numpy.copyto cannot be traced"),
        (lambda x: np.add(BUFFER, x, out=BUFFER)[0], "write into a copy"),
        (lambda x: sum(k if np.sin(k * x[0] + x[1] * k**2) > 0 else 0 for k in range(20)), "np.where"),
        (lambda x: np.argsort(np.sin(np.arange(9) * x[0] * x[1]))[0], "numpy.argsort branches"),
        (lambda x: x[x > 1], "number of its values"),
        (lambda x: (x[0] > 1) + (x[1] > 2), "two comparisons"),
        (lambda x: len(json.dumps(x.tolist())), "stores"),
        (lambda x: subprocess.run(["simulate", str(x[0])], check=True), "another program"),
        (lambda x: print(x) or x[0], "prints"),
        (lambda x: len(f"{x[0]:.3f}"), "prints"),
        (lambda x: len(pickle.dumps(x)), "stores"),
        (lambda x: cached(*x), "key"),
        (lambda x: scipy.special.j0(x[0]), "j0 cannot be traced"),
        (lambda x: np.linalg.eigvalsh(np.outer(x, x))[0], "numpy.linalg.eigvalsh cannot be traced"),
        (lambda x: scipy.linalg.expm(np.outer(x, x))[0, 0], "scipy.linalg.expm cannot be traced"),
        (lambda x: scipy.stats.gamma.cdf(1.0, x[1]), "stats.gamma.cdf cannot be traced"),
        (
            lambda x: scipy.integrate.quad(lambda t: t * x[0], 0, 1)[0],
            "scipy.integrate.quad cannot be traced",
        ),
        (lambda x: x.astype(np.float32)[0], "float32"),
        (lambda x: x[0] * 1j, "complex"),
        (lambda x: x[2], "IndexError"),
        (lambda x: np.array([0, 0]).__setitem__(0, x[0]), "array of integers"),
        (lambda x: np.finfo(x.dtype).eps, "x.dtype is object"),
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
        return scipy.special.j0(g[0])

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
        return scipy.special.j0(x[0])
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
    assert f"test_refusals.py:{line}: j0 cannot be traced" in note_of(swallows_a_refusal)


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

    def long_loop(x):
        for _ in range(200):
            x[0] = np.sin(x[0])
        return x[0]

    assert "more than 100 operations" in note_of(long_loop)


@pytest.mark.parametrize(
    "objective", [lambda x: np.sum(np.ones((1100, 1000)) @ x), lambda x: np.sum(x[:, None] * np.ones(1001))]
)
def test_a_large_array_is_refused_before_it_is_recorded(objective):
    tapes = []
    watched = lambda x: tapes.append(x[0].tape) or objective(x)
    assert "1,000,000" in note_of(watched, bounds=[(0, 1)] * 1000)
    assert [len(used.nodes) for used in tapes] == [1000]


def test_a_symbol_kept_out_of_reach_acts_as_its_number():
    def objective(x):
        os.kept_by_test = x.copy(), np.sin(x[0]) * x[1], x[0] > 0
        return x[0]

    graph_of(objective)
    x, value, flag = vars(os).pop("kept_by_test")
    point = np.array(x, dtype=float)
    expected = np.sin(point[0]) * point[1]
    assert (float(value), value + 1, np.exp(value), min(value, 9)) == (
        expected,
        expected + 1,
        np.exp(expected),
        value,
    )
    assert (f"{value:.2f}", repr(x), bool(flag), round(value)) == (
        f"{expected:.2f}",
        repr(point),
        True,
        round(expected),
    )
    assert np.linalg.solve(np.diag(x), x).tolist() == [1, 1]
    assert (x * 2).dtype == np.array([value, value]).dtype == float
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
    assert evaluate(graph, [[2, 1]]).tolist() == [[3 * kept[0]]]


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
