"""The published loop: when its inner and outer iterations stop, and what it records and returns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_parts import ring

import hyal
from hyal import Status

SWARM = hyal.PSO(population=64)


def paper(**settings):
    return hyal.Config(extends="paper", **settings)


class Script:
    """An inner search whose one point is `point(outer iteration, generation)`."""

    def __init__(self, point):
        self.point, self.generations, self.starts = point, [], []

    def start(self, box, x, rng):
        self.generations.append(0)
        self.starts.append(x)
        return self

    def ask(self):
        return [self.point(len(self.generations) - 1, self.generations[-1])]

    def tell(self, values):
        self.generations[-1] += 1


def scripted(point, ineq=None, **settings):
    script = Script(point)
    problem = hyal.Problem(lambda x: x[0], [(-100, 100)] * 2, ineq=ineq, x0=[50, 0])
    return hyal.solve(problem, config=paper(**settings), inner=script, seed=0), script


@pytest.mark.parametrize(
    ("descent", "generations"),
    [
        pytest.param(lambda t: 0, 1 + 4, id="no gain"),
        pytest.param(lambda t: 0.01 * t, 1 + 4, id="gains below the tolerance"),
        pytest.param(lambda t: min(t, 6), 7 + 4, id="gains that end"),
        pytest.param(lambda t: t // 4, 30, id="a gain renews the patience"),
    ],
)
def test_the_inner_rule(descent, generations):
    settings = {"inner_patience": 4, "inner_tol": 0.1, "max_generations": 30, "max_iterations": 1}
    _, script = scripted(lambda k, t: [-descent(t), 0], **settings)
    assert script.generations == [generations]


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(("rule", "generations"), [({"max_generations": 7}, 7), ({"inner_patience": 3}, 4)])
def test_the_inner_rule_in_the_kernels(rule, generations, compile):
    problem = hyal.Problem(lambda x: x @ x, [(-1, 1)] * 5, compile=compile)
    config = paper(max_iterations=1, inner_tol=1e9, **rule)
    result = hyal.solve(problem, config=config, inner=SWARM, seed=0)
    assert result.nfev / 64 == pytest.approx(generations, abs=0.3)


@pytest.mark.parametrize(("converge_on", "iterations"), [("f", 3 + 5), ("x", 10 + 5)])
def test_the_outer_rule_waits_for_its_patience(converge_on, iterations):
    settings = {"converge_on": converge_on, "patience": 5, "tol": 1e-3, "max_generations": 1}
    result, _ = scripted(lambda k, t: [-min(k, 2) - 1e-4 * k, min(k, 9)], **settings)
    assert (result.status, result.success, result.nit) == (Status.CONVERGED, True, iterations)


def test_an_infeasible_iterate_at_rest_has_not_converged():
    settings = {"patience": 2, "max_iterations": 12, "max_generations": 1}
    result, _ = scripted(lambda k, t: [0, 1], ineq=lambda x: x[1] - 0.5, **settings)
    assert (result.status, result.success, result.nit) == (Status.MAX_ITERATIONS, False, 12)
    assert result.violations == {"ineq[0]": 0.5}


def test_each_inner_run_starts_from_the_last_iterate():
    result, script = scripted(lambda k, t: [-k, k], max_iterations=4, max_generations=1)
    assert_array_equal(script.starts, [[50, 0], *result.history.x[:-1]])


def test_paper_returns_its_last_iterate_though_a_better_point_was_seen():
    path = [[5, -1], [0, 0.01]]
    settings = {"max_iterations": 2, "max_generations": 1}
    result, _ = scripted(lambda k, t: path[k], ineq=lambda x: x[1], **settings)
    assert_array_equal(result.x, path[1])
    assert not result.success
    assert "last iterate is infeasible" in result.message


def test_the_history_follows_the_published_updates():
    problem = ring()
    penalty = hyal.make("penalty", "adaptive", initial=8, minimum=1, maximum=64, growth=2, threshold=1e-4)
    result = hyal.solve(problem, config=paper(patience=10), inner=SWARM, penalty=penalty, seed=0)
    history = result.history
    multipliers, penalties = np.zeros(2), np.full(2, 8.0)
    for k, x in enumerate(history.x):
        f, (h,), (g,) = problem.evaluate(x)
        violation = np.array([abs(h), max(g, 0)])
        multipliers = np.maximum(multipliers + penalties * [h, g], [-np.inf, 0])
        penalties = np.clip(np.where(violation > 1e-4, 2 * penalties, penalties / 2), 1, 64)
        assert_allclose(history.multipliers[k], multipliers, atol=1e-9)
        assert_allclose(history.penalties[k], penalties)
        assert_allclose([history.fun[k], history.violation[k]], [f, np.hypot(*violation)], atol=1e-12)
    assert len(history) == result.nit > 10
    assert not history.local.any()
    assert (np.diff(history.evaluations) > 0).all()
    assert (np.diff(history.seconds) >= 0).all()
    assert history.evaluations[-1] == result.nfev
    assert_array_equal(result.x, history.x[-1])
    assert_array_equal([*result.eq_multipliers, *result.ineq_multipliers], history.multipliers[-1])


@pytest.mark.parametrize("inner", hyal.available("inner"))
def test_paper_gives_the_same_bits_on_any_number_of_threads(inner):
    config = paper(max_iterations=2, max_generations=15)
    first, *others = (
        hyal.solve("power_terms", config=config, inner=inner, seed=3, threads=threads)
        for threads in (1, 2, 3)
    )
    for other in others:
        assert other.nfev == first.nfev
        assert other.history.x.tobytes() == first.history.x.tobytes()
        assert other.history.multipliers.tobytes() == first.history.multipliers.tobytes()


@pytest.mark.parametrize(("name", "inner"), [("griewank2d", "pso"), ("linear_polynomial", "de")])
def test_paper_hits_as_published(name, inner):
    problem = hyal.make("problem", name)
    result = hyal.solve(problem, config="paper", inner=inner, seed=0, threads=1)
    assert result.success
    assert result.fun == pytest.approx(problem.optimum.fun, abs=1e-3)
    assert result.maxcv <= 1e-4


@pytest.mark.parametrize("wrong", [[1.0], [1.0, 0.0], [1.0, np.nan]])
def test_a_penalty_that_gives_unusable_numbers_is_named(wrong):
    class Broken:
        initial = 1.0

        def update(self, state):
            return wrong

    with pytest.raises(hyal.InputError, match=r"Broken\.update must give 2 positive numbers"):
        hyal.solve(ring(), config="paper", inner=SWARM, penalty=Broken(), seed=0)
