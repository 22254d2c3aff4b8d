"""hyal.read_nl, against Pyomo's own evaluation and against formulas."""

import math
import os
import pickle
import random
import re

import numpy as np
import pytest
from nl_files import as_binary, by_hand, mixed_model, pyomo, written

import hyal
from hyal._ampl import expressions, model
from hyal._evaluation.compiled import Compiled
from hyal._model.variables import Variables

FORMS = {
    "text": str.encode,
    "little-endian": as_binary,
    "big-endian": lambda text: as_binary(text, ">"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r").encode("utf-16"),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "given.nl").write_bytes(content.encode() if isinstance(content, str) else content)
        return hyal.read_nl(tmp_path / "given.nl")

    return read


@pytest.fixture(scope="module")
def mixed_text(tmp_path_factory):
    return written(mixed_model(), tmp_path_factory.mktemp("mixed"), names=False)[0].read_text()


def both_rows(problem, x):
    """[f, h, g] from the problem's own functions, once the kernels' program is seen to agree."""
    f, eq, ineq = problem.evaluate(x)
    variables = Variables(problem)
    compiled = Compiled(problem, variables).program.evaluate(np.array([x], float)[:, variables.free].copy())[
        0
    ]
    np.testing.assert_allclose(compiled, [-f if problem.maximize else f, *eq, *ineq], 1e-12, 1e-10)
    return np.array([f, *eq, *ineq])


@pytest.mark.parametrize("form", FORMS)
def test_a_pyomo_model_keeps_its_meaning(form, tmp_path):
    pyo, m = pyomo(), mixed_model()
    path, variables, constraints = written(m, tmp_path)
    path.write_bytes(FORMS[form](path.read_text()))
    problem = pickle.loads(pickle.dumps(hyal.read_nl(path)))
    assert problem.maximize and problem.name == "model"
    assert problem.integrality.tolist() == [v.is_integer() for v in variables]
    assert problem.lower.tolist() == [-math.inf if v.lb is None else v.lb for v in variables]
    assert problem.upper.tolist() == [math.inf if v.ub is None else v.ub for v in variables]
    assert problem.x0.tolist() == [[v.value or 0 for v in variables]]
    for x in np.random.default_rng(0).uniform(-2, 3, (10, len(variables))):
        x = np.clip(np.where(problem.integrality, x.round(), x), problem.lower, problem.upper)
        for variable, value in zip(variables, x, strict=True):
            variable.set_value(value)
        ranges = [c for c in constraints if not c.equality]
        expected = [
            pyo.value(m.f),
            pyo.value(m.equal.body) - m.equal.ub,
            *(c.lb - pyo.value(c.body) for c in ranges if c.has_lb()),
            *(pyo.value(c.body) - c.ub for c in ranges if c.has_ub()),
        ]
        np.testing.assert_allclose(both_rows(problem, x), expected, 1e-12, 1e-10)


NAMED = {
    **{13: "floor", 14: "ceil", 15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"},
    **{42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh"},
    **{51: "asin", 53: "acos"},
}
FORMULAS = {
    **{f"o{code},v0": lambda a, b, name=name: getattr(math, name)(a) for code, name in NAMED.items()},
    "o52,o0,v0,n1": lambda a, b: math.acosh(a + 1),
    "o1,v0,o16,v1": lambda a, b: a + b,
    "o3,o16,o16,v0,o2,n-1,v1": lambda a, b: -a / b,
    "o4,v1,v0": lambda a, b: math.fmod(b, a),
    "o54,6,o5,v1,n-3,o5,v1,n0,o5,v0,n0.5,o5,v1,n13,o5,v0,v1,o5,n2,n3": (
        lambda a, b: b**-3 + 1 + a**0.5 + b**13 + a**b + 8
    ),
    "o54,3,o76,v0,n1.5,o77,v1,o78,n2,v1": lambda a, b: a**1.5 + b * b + 2**b,
    "o6,v0,v1": lambda a, b: max(a - b, 0),
    "o11,3,v0,v1,n0.5": lambda a, b: min(a, b, 0.5),
    "o12,3,v0,v1,n0.5": lambda a, b: max(a, b, 0.5),
    "o48,v0,v1": math.atan2,
    "o55,v1,v0": lambda a, b: math.trunc(b / a),
    "o57,v1,n1": lambda a, b: round(b, 1),
    "o58,v1,n1": lambda a, b: math.trunc(10 * b) / 10,
    "o35,o29,v1,n0,o43,v1,n7": lambda a, b: math.log(b) if b > 0 else 7,
    "o35,o20,o22,v1,v0,o24,v0,n0.75,n1,n2": lambda a, b: 1 if b < a or a == 0.75 else 2,
    "o35,o21,o28,v1,v0,o34,o30,v0,n0.75,n1,n2": lambda a, b: 1 if b >= a == 0.75 else 2,
    "o59,3,o23,v0,v1,o23,n0,v1,o23,v0,n0.5": lambda a, b: (a <= b) + (b >= 0) + (a <= 0.5),
    "o35,o70,2,o23,v0,v1,o71,2,n0,o23,v0,n0.5,n1,n2": lambda a, b: 1 if a <= b and a <= 0.5 else 2,
    "o72,o73,o23,v0,v1,o23,v0,n0.5,v0,v1": lambda a, b: a if (a <= b) == (a <= 0.5) else b,
    "o64,3,n-1,n-0.5,n2,n1,n5,v1": lambda a, b: np.interp(b, [-3, -0.5, 1, 3], [1.5, -1, 2, 12]),
}


@pytest.mark.parametrize("records", FORMULAS)
def test_an_operator(records, read):
    for problem in read(by_hand(records)), read(as_binary(by_hand(records))):
        for x in [(0.75, 1.37), (0.3, -2.26), (0.4, 0.9), (0.75, -0.2), (0.9, 2.0)]:
            assert both_rows(problem, x) == pytest.approx([FORMULAS[records](*x)], rel=1e-12)


def test_a_point_with_no_value_gives_nan_without_a_warning(read, recwarn):
    assert np.isnan(read(by_hand("o0,o3,v0,v1,o5,v0,n1.5")).evaluate([-1, 0])[0])
    assert not recwarn


def test_defined_variables_build_on_each_other(read):
    problem = read(by_hand("o2,v3,v2", segments="V2 1 0,0 3,o41,v1,V3 2 0,1 2,2 -1,n1", defined=2))
    inner = 3 * 0.5 + math.sin(2)
    assert both_rows(problem, [0.5, 2]) == pytest.approx([(2 * 2 - inner + 1) * inner])


@pytest.mark.parametrize("shape", ["left", "right", "list"])
def test_no_recursion_limit_is_met(shape, read):
    count = 5000
    terms = [f"o2,n{i},v0" for i in range(count)]
    records = {
        "left": ["o0"] * (count - 1) + terms,
        "right": [f"o0,{term}" for term in terms[:-1]] + terms[-1:],
        "list": ["o54", str(count), *terms],
    }[shape]
    problem = pickle.loads(pickle.dumps(read(by_hand(",".join(records)))))
    assert both_rows(problem, [2, 0]) == [count * (count - 1)]


def replaced(line, text, source=None):
    lines = (source or by_hand("v0")).split("\n")
    lines[line - 1] = text
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "line 1: this is not a .nl file"),
        ("var x >= 0;\n", "line 1: this is not a .nl file"),
        (replaced(2, "2 0 1 0 0 1"), "line 2: .*logical constraints"),
        (replaced(2, "100001 0 1 0 0"), "line 2: .*100,001 variables, and the limit is 100,000"),
        (replaced(2, "2 99999999999 1 0 0"), "line 2: .*the limit is 1,000,000"),
        (replaced(3, "0 1 1 0 0 0"), "line 3: .*complementarity"),
        (replaced(6, "0 1 0 1"), "line 6: .*external functions"),
        (replaced(7, "3 0 0 0 0"), "line 7: .*do not fit"),
        (replaced(8, "0 1"), "1 linear terms .it has 0."),
        (replaced(14, "0 2 1"), "variable 0 must be >= 2 and <= 1"),
        (replaced(7, "0 0 0 0 2", replaced(14, "0 0.2 0.8")), "rounded inwards, the integer variable 0"),
        (replaced(14, "0 nan 1"), "line 14: a bound is NaN"),
        (by_hand("o74,2,v0,v1"), "line 12: .*alldiff"),
        (by_hand("o99,v0"), "line 12: o99"),
        (by_hand("o0,v0,v2"), "line 14: there is no variable 2"),
        (by_hand("o0,v0,n1;5"), "line 14: expected a number, but the line is 'n1;5'"),
        (by_hand("o54,999999999,v0"), "line 13: .*limit"),
        (by_hand("v0", segments="S0 1 sosno,0 1"), "line 11: .*special ordered sets"),
        (as_binary(by_hand("o99,v0")), r"byte \d+: o99"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_an_error_names_the_cause_and_the_place(content, words, read):
    with pytest.raises(hyal.InputError, match=f"given.nl.*{words}"):
        read(content)


def test_limits_of_size(read, monkeypatch):
    monkeypatch.setattr(expressions, "MAX_OPERATIONS", 50)
    with pytest.raises(hyal.InputError, match="limit of 50 operations"):
        read(by_hand("o41," * 60 + "v0"))
    monkeypatch.setattr(model, "MAX_BYTES", 20)
    with pytest.raises(hyal.InputError, match="larger than the limit"):
        read(by_hand("v0"))


def test_a_path_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "absent.nl", tmp_path, 3):
        with pytest.raises(hyal.InputError, match=r"cannot read|takes the path"):
            hyal.read_nl(path)


def test_names_come_from_the_files_beside_the_model(tmp_path):
    pyo = pyomo()
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(["süd", "north, upper"], bounds=(0, 1))
    m.demand = pyo.Constraint(expr=sum(m.flow.values()) >= 3)
    m.cost = pyo.Objective(expr=m.flow["süd"] ** 2)
    path, variables, _ = written(m, tmp_path)
    col = path.with_suffix(".col")
    col.write_bytes(col.read_text("utf-8").replace("\n", "\r\n").encode("utf-16"))
    result = hyal.solve(hyal.read_nl(path), seed=1, threads=1, max_evals=2000)
    assert result.variables == dict(zip([v.name for v in variables], result.x, strict=True))
    assert list(result.violations) == ["demand"]


def test_names_left_from_another_model_are_refused(read, tmp_path):
    (tmp_path / "given.col").write_text("a\nb\nc\n")
    with pytest.raises(hyal.InputError, match=r"given\.col has 3 names"):
        read(by_hand("v0"))


@pytest.mark.parametrize("form", ["text", "little-endian"])
def test_a_file_cut_at_any_byte_is_refused(form, mixed_text, read):
    data = FORMS[form](mixed_text)
    for size in range(len(data)):
        with pytest.raises(hyal.InputError, match=r"given\.nl, (line|byte) \d+: "):
            read(data[:size])


@pytest.mark.parametrize("form", ["text", "little-endian"])
def test_a_damaged_file_is_refused_or_is_a_sound_problem(form, mixed_text, read):
    data, rng, outcomes = FORMS[form](mixed_text), random.Random(0), set()
    pieces = re.findall(rb"[^\n]*\n", data) if form == "text" else [bytes([byte]) for byte in data]
    strange = [b"-1\n", b"\xff", b"\0", b"n1e999\n", b"o54\n", b"9" * 30, b"v-1\n", b"\xff\xff\xff\x7f", b""]
    for _ in range(1000 if os.environ.get("HYAL_TEST_FULL") else 200):
        changed = pieces.copy()
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(changed))
            digit = re.sub(rb"\d", lambda _: b"%d" % rng.randrange(10), changed[place], count=1)
            changed[place] = rng.choice([rng.choice(pieces), rng.choice(strange), digit, digit])
        try:
            problem = read(b"".join(changed))
        except hyal.InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            x = np.clip(1.0, problem.lower, problem.upper)
            rows = Compiled(problem, Variables(problem)).layout
            assert sum(map(np.size, problem.evaluate(x))) == 1 + rows.n_eq + rows.n_ineq
    assert outcomes == {"refused", "read"}
