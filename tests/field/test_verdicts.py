"""A success needs evidence, a tolerance widens only with cause, and the message says what was measured."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import hyal
from hyal._evaluation.scales import spreads

sys.path.insert(0, str(Path(__file__).parents[2]))
from asv_bench.benchmarks.generated import Case, run_case
from asv_bench.benchmarks.spoilers import is_solved

BOX = [(-3, 3)] * 2


def bowl(x):
    return 1 + (x[0] - 1) ** 2 + 2 * (x[1] + 0.5) ** 2


def printed(value, digits=5):
    return float(f"{value:.{digits}g}")


@pytest.mark.parametrize("first", range(0, 100 if os.environ.get("HYAL_TEST_FULL") == "1" else 25, 25))
def test_generated_problems_give_no_false_success(first):
    outcomes = {seed: run_case(seed) for seed in range(first, first + 25)}
    assert [seed for seed, outcome in outcomes.items() if outcome.success and not outcome.is_right] == []
    assert sum(outcome.success for outcome in outcomes.values()) >= 8


TEMPTING = {
    "a plateau of noise": 851,
    "a noisy kink": 2206,
    "a flat tail": 2278,
    "an unusable start": 3274,
    "a wrong jac": 2369,
    "a start that fails": 5570,
    "single precision beside a large offset": 2714,
    "printed digits beside a large offset": 2932,
    "faint noise in a narrow valley": 6513,
    "a plateau beside failing runs": 9951,
    "a start far from an equality but within its tolerance": 2843,
    "an equality that a wide tolerance leaves unmet": 611453,
    "a start at which a constraint fails": 508258,
    "a slope that a failed run has inflated": 622183,
    "a bound from which every step fails": 603175,
    "an objective that fails wherever it is tried": 611283,
    "jumps measured in units far too large": 709973,
    "a small constraint within loose bounds": 725470,
    "a step onto a constraint across a narrow valley": 618403,
}


@pytest.mark.parametrize("kind", TEMPTING)
def test_generated_problems_that_tempt_a_false_success(kind):
    outcome = run_case(TEMPTING[kind])
    assert outcome.is_right >= outcome.success


POLES = {
    "at a bound": lambda x: np.log(x[0]),
    "inside": lambda x: np.log(abs(x[0] - 0.3)),
    "steep": lambda x: -1 / x[0],
}


@pytest.mark.parametrize(
    ("kind", "compile"), [*((kind, True) for kind in POLES), ("at a bound", False), ("steep", False)]
)
def test_a_pole_is_no_success(kind, compile):
    problem = hyal.Problem(POLES[kind], [(0, 1)], compile=compile)
    with np.errstate(all="ignore"):
        assert not hyal.solve(problem, seed=0, max_evals=None if compile else 2000).success


@pytest.mark.parametrize("compile", [True, False])
def test_a_finite_limit_at_an_unusable_bound_is_a_success(compile):
    problem = hyal.Problem(lambda x: x[0] * (np.log(x[0]) + 50), [(0, 1)], compile=compile)
    with np.errstate(all="ignore"):
        assert hyal.solve(problem, seed=0, max_evals=2000).success


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_equalities_that_contradict_each_other_are_not_met_far_away(seed, compile):
    def eq(x):
        return [x[0] - x[1], x[0] - x[1] - 1e-3]

    problem = hyal.Problem(lambda x: 1 / (1 + x[0] ** 2), eq=eq, x0=[1, 1], compile=compile)
    result = hyal.solve(problem, seed=seed, max_evals=None if compile else 2000)
    assert not result.success


@pytest.mark.parametrize(("name", "seed"), [("rosenbrock2d", 1), ("rosenbrock2d", 2), ("g13", 1)])
def test_the_budget_is_not_spent_along_the_edge_of_failing_runs(name, seed):
    assert is_solved(name, "crashes", "hyal", seed)


def rounded_equality(**options):
    problem = hyal.Problem(
        bowl, BOX, eq=lambda x: printed(700 + 90 * x[0] + 70 * x[1]) - 731.3013, compile=False
    )
    return hyal.solve(problem, seed=0, max_evals=500, **options)


def test_the_default_tolerance_widens_to_the_resolution_and_says_so():
    result = rounded_equality()
    assert result.success
    assert result.maxcv <= result.feasibility_tol[0] < 0.03
    assert "eq[0] was widened" in result.message
    assert "objective is noisy" not in result.message


def test_a_given_tolerance_is_never_widened():
    result = rounded_equality(feasibility_tol=1e-6)
    assert not result.success
    assert result.feasibility_tol.tolist() == [1e-6]
    assert "eq[0]" in result.violations


def test_a_given_tolerance_is_met_from_inside_a_rounded_inequality():
    problem = hyal.Problem(bowl, BOX, ineq=lambda x: printed(700 + 90 * x[0]) - 731.3063, compile=False)
    result = hyal.solve(problem, seed=0, max_evals=500, feasibility_tol=1e-9)
    assert result.success and result.maxcv <= 1e-9
    assert result.x[0] == pytest.approx(31.3063 / 90, abs=1e-3)


def test_exact_functions_keep_their_tolerance_and_hear_nothing_of_noise():
    problem = hyal.Problem(bowl, BOX, ineq=lambda x: 10 * x[0] - 3, compile=False)
    result = hyal.solve(problem, seed=0, max_evals=300)
    assert result.success
    assert result.feasibility_tol.tolist() == [1e-6]
    assert "nois" not in result.message


@pytest.mark.parametrize("noise", ["auto", 0.02, [0.02]])
@pytest.mark.parametrize("seed", range(3))
def test_random_noise_gives_the_truly_best_point_and_its_uncertainty(seed, noise):
    rng, samples = np.random.default_rng(seed), []

    def objective(x):
        samples.append(bowl(x) + 0.02 * rng.standard_normal())
        return samples[-1]

    result = hyal.solve(hyal.Problem(objective, BOX, compile=False, noise=noise), seed=seed, max_evals=600)
    assert result.success
    assert bowl(result.x) - 1 < 0.005
    assert result.fun > min(samples)
    assert 0.005 < float(result.message.split("uncertain by about ")[1].split(". ")[0].rstrip(".")) < 0.06


@pytest.mark.parametrize("compile", [True, False])
def test_a_step_of_rounded_values_is_no_optimum(compile):
    problem = hyal.Problem(lambda x: np.round(bowl(x), 3), BOX, compile=compile)
    result = hyal.solve(problem, seed=0, max_evals=2000)
    assert result.success
    assert bowl(result.x) - 1 < 2e-3


@pytest.mark.parametrize("local", ["auto", "none"])
def test_a_plateau_is_no_success(local):
    problem = hyal.Problem(lambda x: 1.0 + (x[0] > 2.9), [(-3, 3)], x0=[[2.95], [-2.0]], compile=False)
    result = hyal.solve(problem, seed=0, max_evals=25, local=local)
    assert (result.success, result.fun) == (False, 1.0)


def test_an_objective_that_never_responds_is_no_success():
    needle = hyal.Problem(lambda x: -np.exp(-1e9 * (x @ x)), BOX, compile=False)
    result = hyal.solve(needle, seed=0, max_evals=300)
    assert not result.success
    assert "one value at all the points" in result.message


@pytest.mark.parametrize("edge", [0.0, 2.5])
def test_failing_runs_are_no_response(edge):
    needle = hyal.Problem(lambda x: 1e10 if x[0] > edge else 5 - np.exp(-1e9 * (x @ x)), BOX, compile=False)
    assert not hyal.solve(needle, seed=0, max_evals=600).success


def test_a_sample_of_failed_runs_gives_no_spread():
    assert spreads(np.tile([1e10, 1234.5], (4, 1))).tolist() == [1.0, 1234.5]


# The end of a step of rounded values, a slope beside failures, a flat tail, and noise measured far away.
@pytest.mark.parametrize("seed", [4458, 7116, 9431, 9955])
def test_no_false_optimum_is_listed(seed):
    case = Case(seed)
    assert all(max(case.judge(optimum.x)) <= 1 for optimum in case.solve().optima)


def test_pure_noise_is_no_success():
    rng = np.random.default_rng(0)
    problem = hyal.Problem(lambda x: 1 + 1e-3 * rng.standard_normal(), BOX, compile=False)
    result = hyal.solve(problem, seed=0, max_evals=400)
    assert not result.success
    assert "noisy" in result.message


def test_the_floor_of_a_hinge_is_a_success():
    problem = hyal.Problem(lambda x: max(bowl(x) - 1.2, 0.0), BOX, compile=False)
    result = hyal.solve(problem, seed=0, max_evals=500)
    assert (result.success, result.fun) == (True, 0.0)


WRONG_GRADIENTS = {
    "shifted": lambda x: [2 * (x[0] - 2), 4 * (x[1] + 0.5)],
    "zero": lambda x: [0.0, 0.0],
    "turned round": lambda x: [-2 * (x[0] - 1), 4 * (x[1] + 0.5)],
}


@pytest.mark.parametrize("kind", WRONG_GRADIENTS)
def test_a_wrong_jac_is_set_aside_and_reported(kind):
    problem = hyal.Problem(bowl, BOX, jac=WRONG_GRADIENTS[kind], compile=False)
    result = hyal.solve(problem, seed=0, max_evals=400)
    assert result.success
    assert result.x == pytest.approx([1, -0.5], abs=1e-5)
    assert "jac disagrees" in result.message
    with pytest.raises(hyal.HyalError, match=r"jac of the objective .* x\[0\]"):
        hyal.check("problem", problem)


@pytest.mark.parametrize(("factor", "is_wrong"), [(1, False), (1.1, True)])
def test_the_check_of_jac_in_tiny_units(factor, is_wrong):
    def objective(x):
        return np.arctan(x[0] / 1e-12 - 1) ** 2 + (x[1] - 1) ** 2 + x[0] / 1e-11

    def jac(x):
        u = x[0] / 1e-12 - 1
        return [factor * (2e12 * np.arctan(u) / (1 + u * u) + 1e11), 2 * (x[1] - 1)]

    problem = hyal.Problem(objective, [(0, None), (None, None)], x0=[2e-12, 0], jac=jac, compile=False)
    if is_wrong:
        with pytest.raises(hyal.HyalError, match="must agree with finite differences"):
            hyal.check("problem", problem)
    else:
        assert hyal.check("problem", problem) is None


def test_a_true_jac_of_rounded_values_passes_the_check():
    problem = hyal.Problem(
        lambda x: printed(bowl(x), 6), BOX, jac=lambda x: [2 * (x[0] - 1), 4 * (x[1] + 0.5)], compile=False
    )
    assert hyal.check("problem", problem) is None


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("x0", [[3e-17, 1e9 + 0.3, 1.0], [0.0, 1e9, 0.0]])
def test_tiny_and_offset_variables_together_with_no_bounds(x0, compile):
    def plain(x):
        return x[0] / 1e-17 - 2, (x[1] - 1e9) / 0.5 - 1, x[2] / 1e8 - 3

    def objective(x):
        u, v, w = plain(x)
        return np.log(1 + u**2 + (v - u) ** 2 + w**2)

    result = hyal.solve(hyal.Problem(objective, x0=x0, compile=compile), seed=0, max_evals=3000)
    assert result.success
    assert plain(result.x) == pytest.approx([0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("noise", [-0.1, 1, "loud", None, True, [], [[0.1]], np.nan])
def test_a_noise_that_is_no_relative_error_is_refused(noise):
    with pytest.raises(hyal.InputError, match="noise must be"):
        hyal.Problem(bowl, BOX, noise=noise)


def test_the_noise_needs_a_number_for_each_output():
    with pytest.raises(hyal.InputError, match="noise has 3 numbers"):
        hyal.minimize(bowl, bounds=BOX, noise=[0.1] * 3)
