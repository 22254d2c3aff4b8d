"""Every built-in problem against its own known optimum."""

import tomllib

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import hyal
from hyal._registry.names import catalog_path, factory
from hyal._tracing.trace import trace

NAMES = list(tomllib.loads(catalog_path("problems.toml").read_text("utf-8"))["problem"])
LANDSCAPES = ["rastrigin", "ackley", "griewank", "ellipsoid", "max_norm", "staircase"]
CASES = [
    *[(name, {}) for name in NAMES if name != "g20"],
    *[(name, {"bands": False}) for name in ("g01", "g03", "g11", "g23")],
    *[("planted", {"landscape": name, "variables": size}) for name in LANDSCAPES for size in (2, 20)],
    ("double_integrator", {"nodes": 2}),
    ("double_integrator", {"nodes": 7, "dt": 0.3}),
]


@pytest.mark.parametrize("name", NAMES)
def test_each_has_its_name_and_a_one_line_description(name):
    assert hyal.make("problem", name).name.startswith(name)
    assert len(factory("problem", name).__doc__.splitlines()) == 1


@pytest.mark.parametrize(("name", "settings"), [*CASES, ("g20", {})], ids=str)
def test_each_can_be_traced(name, settings):
    problem = hyal.make("problem", name, **settings)
    graph = trace(problem._functions, problem.lower, problem.upper, False).graph
    assert graph.outputs.size == np.hstack(problem.evaluate((problem.lower + problem.upper) / 2)).size


@pytest.mark.parametrize(("name", "settings"), CASES, ids=str)
def test_known_points_are_feasible_with_the_known_value(name, settings):
    problem = hyal.make("problem", name, **settings)
    for x in problem.optimum.x:
        f, eq, ineq = problem.evaluate(x)
        assert f == pytest.approx(problem.optimum.fun, rel=1e-12, abs=1e-12)
        assert np.all((problem.lower <= x) & (x <= problem.upper))
        assert np.max([0, *abs(eq), *ineq]) < 1e-8


@pytest.mark.parametrize(("name", "settings"), [case for case in CASES if not case[0][1].isdigit()], ids=str)
def test_known_multipliers_meet_the_kkt_conditions(name, settings):
    problem = hyal.make("problem", name, **settings)
    known = problem.optimum
    weights = np.nan_to_num([1, *known.eq_multipliers, *known.ineq_multipliers])
    lagrangian = lambda x: weights @ np.hstack(problem.evaluate(x))
    for x in known.x:
        assert np.all(abs(np.nan_to_num(known.ineq_multipliers) * problem.evaluate(x)[2]) < 1e-9)
        if settings.get("landscape") not in ("ackley", "max_norm"):
            slope = (approx_fprime(x, lagrangian, 1e-6) + approx_fprime(x, lagrangian, -1e-6)) / 2
            assert np.all((slope < 1e-5) | (x == problem.lower))
            assert np.all((slope > -1e-5) | (x == problem.upper))


def test_the_integrator_has_the_published_answer():
    known = hyal.make("problem", "double_integrator").optimum
    assert known.fun == pytest.approx(23.87240, abs=1e-5)
    assert known.x[0, [1, 2, -1]] == pytest.approx([0.18254, 0.00913, 3.52111], abs=1e-5)
    assert known.eq_multipliers[[0, 1, -2, -1]] == pytest.approx(
        [11.33964, -7.30164, 24.29632, -7.04222], abs=1e-5
    )


def test_more_nodes_refine_the_same_duration():
    problem = hyal.make("problem", "double_integrator", nodes=210)
    assert problem.lower.size == 628
    assert problem.optimum.fun == pytest.approx(236.31700878995, rel=1e-12)


def test_the_integrator_has_no_known_optimum_where_bounds_bind():
    assert hyal.make("problem", "double_integrator", dt=0.01).optimum is None


def test_changing_one_optimum_leaves_the_next_alone():
    hyal.make("problem", "double_integrator").optimum.x[:] = 0
    assert hyal.make("problem", "double_integrator").optimum.x.any()


@pytest.mark.parametrize("landscape", LANDSCAPES)
def test_nothing_feasible_beats_the_planted_optimum(landscape):
    problem = hyal.make("problem", "planted", landscape=landscape, variables=4, instance=1)
    rng = np.random.default_rng(0)
    offsets = rng.normal(size=(500, 4)) * 10 ** rng.uniform(-3, 0.5, (500, 1))
    values = [f for f, _, ineq in map(problem.evaluate, problem.optimum.x + offsets) if max(ineq) <= 0]
    assert len(values) > 50
    assert min(values) > 0


def test_a_planted_problem_follows_from_its_settings():
    x = np.linspace(-4, 4, 20)
    first, again, other = (hyal.make("problem", "planted", variables=20, instance=i) for i in (1, 1, 2))
    assert first.evaluate(x)[0] == again.evaluate(x)[0] != other.evaluate(x)[0]
    _, eq, ineq = first.evaluate(first.optimum.x)
    assert (eq.size, ineq.size, np.sum(ineq == 0)) == (4, 10, 5)


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("double_integrator", "nodes", 1),
        ("double_integrator", "nodes", 10**9),
        ("double_integrator", "nodes", 2.5),
        ("double_integrator", "dt", 0),
        ("planted", "landscape", "sphere"),
        ("planted", "variables", 10**6),
        ("planted", "instance", -1),
        ("g01", "bands", "no"),
    ],
)
def test_bad_settings_are_named(name, setting, value):
    with pytest.raises(hyal.InputError, match=setting):
        hyal.make("problem", name, **{setting: value})
