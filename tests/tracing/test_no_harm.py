"""Every call that tracing makes is also a real call: it runs to its end, and what it keeps is numbers."""

import contextlib
import datetime
import decimal
import fractions
import functools
import io
import json
import math
import sqlite3
import threading
import time
from collections import deque

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate, linalg, special, stats

import hyal
from hyal._evaluation.compiling import compile_problem
from hyal._model.variables import Variables
from hyal._tracing import tape
from hyal._tracing.trace import Untraceable

BOUNDS = [(-2, 2), (0.5, 3)]
TRACEABLE = [
    *("x[0] * v", "np.sin(v) + x[1]", "math.tanh(v)", "float(v) / 3", "max(v, x[0])", "DATA[DATA > v].sum()"),
    *("TABLE[int(abs(v)) % 3]", "np.sort(np.array([v, 1.0, x[0]]))[1]", "stats.norm.cdf(v)", "work.sum()"),
]
UNTRACEABLE = [
    "np.random.default_rng(0).normal(x, 1)[0]",
    *(
        "special.j0(v)",
        "linalg.expm(np.eye(2) * np.tanh(v))[0, 0]",
        "float(f'{v:.3f}')",
        "math.nextafter(v, 9)",
    ),
    *(
        "integrate.quad(lambda t: t * v, 0, 1)[0]",
        "json.loads(json.dumps(x.tolist()))[0]",
        "np.unique(work)[0]",
    ),
    *("np.linalg.eigvalsh(np.outer(x, x))[1]", "interpolate.CubicSpline(DATA, work)(0.3)[()]"),
    *(
        "x.astype(np.float32).astype(float)[0]",
        "np.frombuffer(x.tobytes())[1]",
        "stats.skew(work * DATA + DATA**3)",
    ),
]
EFFECTS = [
    *(
        "log.append(v)",
        "log.append(x.copy())",
        "log.append((x[0], [v > 0, {'v': v}]))",
        "recent.append(work * 2)",
    ),
    *("state['last'] = v", "state['calls'] += 1", "keeper.kept = np.zeros(2) + float(v)", "BUFFER[0] = v"),
    *("work[1] = v", "work += x[0]", "x[1] *= 0.5", "log.append(int(v))", "BUFFER[:] += x", "total += v"),
    *(
        "file.write(f'{x[0]!r} {float(x[0])!r} {int(x[0]):d}')",
        "np.savetxt(file, x[:1])",
        "log.append(x.tolist())",
    ),
]
STATEMENTS = st.recursive(
    st.sampled_from([f"v = {value}" for value in TRACEABLE * 3 + UNTRACEABLE] + EFFECTS * 2).map(
        lambda line: [line]
    ),
    lambda inner: st.tuples(
        st.sampled_from(["v > 0.3", "x[0] < -1", "x[1] <= 0", "any(x > 1.5)"]), inner, inner
    ).map(lambda parts: [f"if {parts[0]}:", *indented(parts[1]), "else:", *indented(parts[2])]),
    max_leaves=3,
)


def indented(lines):
    return [f"    {line}" for line in lines]


class Keeper:
    kept = None


def make(body):
    """A function with its own module. It notes each point as it starts, and each value as it ends."""
    module = {"np": np, "math": math, "json": json, "special": special, "stats": stats, "linalg": linalg}
    module |= {"integrate": integrate, "interpolate": interpolate, "DATA": np.array([-1.0, 0.2, 1.5])}
    module |= {"TABLE": [0.5, -1.0, 2.0], "BUFFER": np.zeros(2), "log": [], "recent": deque(maxlen=3)}
    module |= {"state": {"calls": 0}, "keeper": Keeper(), "file": io.StringIO(), "total": 0.0}
    module |= {"points": [], "values": []}
    start = ["global total", "points.append(x.copy())", "v, work = x[0] - x[1], np.ones(3)"]
    exec("\n".join(["def f(x):", *indented([*start, *body, "values.append(v)", "return v"])]), module)
    return module


def state_of(module):
    kept = [module[name] for name in ("points", "values", "log", "state", "BUFFER", "total", "DATA", "TABLE")]
    return [*kept, list(module["recent"]), module["keeper"].kept, module["file"].getvalue(), sorted(module)]


def assert_same(got, expected):
    if isinstance(expected, float):  # NumPy's or Python's, which `max` chooses between by their values
        assert type(got) in (float, np.float64)
    elif isinstance(expected, bool | np.bool_):
        assert type(got) in (bool, np.bool_)
    else:
        assert type(got) is type(expected)
    if isinstance(expected, dict):
        assert_same(list(got.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(got, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray | float):
        np.testing.assert_allclose(got, expected, rtol=1e-9, atol=1e-12, strict=True)
    else:
        assert got == expected


@settings(derandomize=True, database=None, deadline=None, max_examples=150, phases=[Phase.generate])
@given(st.lists(STATEMENTS, min_size=1, max_size=5))
def test_values_and_state_are_those_of_real_calls(blocks):
    body = [line for block in blocks for line in block]
    traced, real = make(body), make(body)
    problem = hyal.Problem(traced["f"], BOUNDS)
    try:
        program = compile_problem(problem, Variables(problem), np.empty((0, 2))).program
    except Untraceable:
        program = None
    with np.errstate(all="ignore"):
        for x in traced["points"]:
            real["f"](x.copy())
        assert_same(state_of(traced), state_of(real))
        assert traced["np"] is np
        if program is not None:
            points = np.random.default_rng(0).uniform(*np.transpose(BOUNDS), (20, 2))
            expected = [real["f"](x.copy()) for x in points]
            np.testing.assert_allclose(program.evaluate(points)[:, 0], expected, rtol=1e-9, atol=1e-12)


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(st.lists(STATEMENTS, min_size=1, max_size=4))
def test_a_whole_solve_leaves_the_state_of_real_calls(blocks):
    body = [line for block in blocks for line in block]
    traced, real = make(body), make(body)
    result = hyal.solve(hyal.Problem(traced["f"], BOUNDS), seed=1, max_evals=60)
    with np.errstate(all="ignore"):
        for x in traced["points"]:
            real["f"](x.copy())
    assert_same(state_of(traced), state_of(real))
    assert result.fun == real["f"](result.x.copy())


def test_a_function_cleans_up_after_itself():
    loads = [1.0]

    def cost(x):
        loads.append(x[0])
        value = (math.fsum(loads) - 2) ** 2 + 0 * special.j0(x[0])
        loads.pop()
        return value

    assert hyal.solve(hyal.Problem(cost, [(-1, 3)]), seed=1).x == pytest.approx([1], abs=1e-4)
    assert loads == [1.0]


def test_an_input_file_is_written_to_its_end(tmp_path):
    deck = tmp_path / "deck.txt"
    deck.write_text("k=0\nmesh=fine\n")

    def cost(x):
        lines = deck.read_text().splitlines(keepends=True)
        with open(deck, "w") as file:
            file.writelines([f"k={x[0]}\n", *lines[1:]])
        return (x[0] - 1) ** 2

    hyal.solve(hyal.Problem(cost, [(-2, 2)]), seed=1, max_evals=50)
    assert "mesh=fine" in deck.read_text()


def try_to_compile(function):
    problem = hyal.Problem(function, BOUNDS)
    with contextlib.suppress(Untraceable):
        compile_problem(problem, Variables(problem), np.empty((0, 2)))


def by_pattern(value):
    match value:
        case float():
            return value


by_type = functools.singledispatch(lambda value: None)
by_type.register(float, lambda value: value)


@pytest.mark.parametrize(
    "step",
    [
        lambda v: decimal.Decimal(v),
        lambda v: fractions.Fraction(v),
        lambda v: datetime.timedelta(hours=v),
        lambda v: time.sleep(v * 1e-6),
        by_pattern,
        by_type,
    ],
)
def test_steps_that_take_only_real_floats(step):
    begun, ended = [], []
    try_to_compile(lambda x: begun.append(x[1]) or ended.append(step(x[1])) or x[0])
    assert ended == list(map(step, begun))


def test_a_log_in_a_database():
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.execute("create table calls (a, b)")
        points = []

        def cost(x):
            points.append(tuple(x))
            database.execute("insert into calls values (?, ?)", (float(x[0]), x[1]))
            return x[0]

        try_to_compile(cost)
        assert database.execute("select * from calls").fetchall() == points != []


def test_keys_become_numbers():
    cache, seen = {"first": 0}, set()
    try_to_compile(lambda x: seen.add(x[0]) or cache.setdefault(tuple(x), x[0]))
    first, point = cache
    assert first == "first"
    assert list(map(type, [*point, *seen])) == [np.float64] * 3


@pytest.mark.filterwarnings("error")
def test_what_pandas_keeps_is_numbers():
    pandas = pytest.importorskip("pandas")
    data, log, kept = pandas.DataFrame({"t": [1.0, 2.0]}), pandas.DataFrame({"a": [0.0], "b": [0.0]}), []

    def logs(x):
        log.loc[len(log)] = [x[0], x @ x]
        log.at[0, "a"] = x[0]
        return x[0]

    def keeps(x):
        kept.extend([x[0] * data.t, data * x[1]])
        return kept[-2].sum()

    def adds_a_column(x):
        data["model"] = x[0] * data.t
        return special.j0(data.model.sum())

    for function in (logs, keeps, adds_a_column):
        try_to_compile(function)
    assert len(log) == 2
    assert kept[0].name == "t"
    assert {table.to_numpy().dtype for table in (data, log, *kept)} == {np.dtype(float)}


def test_a_symbol_passes_for_a_float():
    def bonus(value):
        return 50 * np.maximum(value, 0) if isinstance(value, float) else 0.0

    result = hyal.solve(hyal.Problem(lambda x: (x[0] + 1) ** 2 - bonus(x[0] - 1.7), [(-2, 2)]), seed=1)
    assert result.fun == pytest.approx(-6)


def test_another_thread_meets_only_numbers_meanwhile():
    module = make(
        ["seen.append((np.zeros(1), DATA.copy(), type(float(v)) is float, math.sin(v)))", "pause(x)"]
    )

    def pause(x):
        if x.dtype == object:
            thread = threading.Thread(target=module["f"], args=(np.ones(2),))
            thread.start()
            thread.join()
        else:
            types.append([type(item) for item in module["seen"][-1]] + [module["seen"][-1][2]])

    types = []
    module |= {"seen": [], "pause": pause}
    problem = hyal.Problem(module["f"], BOUNDS)
    compile_problem(problem, Variables(problem), np.empty((0, 2)))
    assert types[0] == types[-1] == [np.ndarray, np.ndarray, bool, float, True]


def large_fit():
    times = np.linspace(0, 1, 20_000)
    return lambda x: np.sum((x[0] * np.exp(-x[1] * times) - times) ** 2)


def test_large_arrays_are_left_to_numpy_before_they_are_recorded():
    tapes, fit = [], large_fit()
    problem = hyal.Problem(lambda x: tapes.append(tape.CURRENT.get()) or fit(x), BOUNDS)
    assert "NumPy is already efficient" in hyal.solve(problem, seed=1, max_evals=20).evaluator_note
    assert [len(used.nodes) < 10 for used in tapes if used] == [True]


def test_the_deadline_ends_a_trace(monkeypatch):
    clock, fit = iter(range(1000)), large_fit()
    monkeypatch.setattr(tape, "perf_counter", lambda: next(clock))
    problem = hyal.Problem(fit, BOUNDS, compile=True)
    with pytest.raises(Untraceable, match="max_time"):
        compile_problem(problem, Variables(problem), np.empty((0, 2)), deadline=2.5)
    assert next(clock) < 10


def test_running_out_of_time_is_no_error_even_with_compile_true():
    result = hyal.solve(hyal.Problem(large_fit(), BOUNDS, compile=True), max_time=1e-9)
    assert result.status is hyal.Status.MAX_TIME
    assert "max_time" in result.evaluator_note


def test_a_constraint_may_be_larger():
    times = np.linspace(0, 1, 3000)
    problem = hyal.Problem(np.sum, BOUNDS, ineq=lambda x: np.tan(times) - x[0] - x[1] * times)
    assert compile_problem(problem, Variables(problem), np.empty((0, 2))).layout.n_ineq == 3000
