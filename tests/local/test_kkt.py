"""The KKT test, seen through a search that is one local solve by a solver that never moves."""

import numpy as np
import pytest

import hyal


class Still:
    def solve(self, model, x):
        return x


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def line(x):
    return x[0] + x[1] - 1


@pytest.fixture(params=[True, False], ids=["compiled", "black box"])
def compile(request):
    return request.param


def judged(objective, x, compile, scale, **constraints):
    problem = hyal.Problem(lambda x: scale * objective(x), [(-5, 5)] * 2, compile=compile, **constraints)
    return hyal.solve(problem, config=hyal.Config(max_iterations=1), local=Still(), x0=x, seed=0)


# name: (objective, x, constraints, multipliers)
OPTIMA = {
    "interior": (bowl, [1, 2], {}, []),
    "equality": (bowl, [0, 1], {"eq": lambda x: -line(x)}, [-2]),
    "active and slack": (bowl, [0, 1], {"ineq": lambda x: [4 * line(x), x[0] - 3]}, [0.5, 0]),
    "weakly active": (bowl, [1, 2], {"ineq": lambda x: x[0] - 1}, [0]),
    "corner of the box": (lambda x: x[0] - x[1], [-5, 5], {}, []),
    "bound and inequality": (lambda x: x[0] - 2 * x[1], [-5, 1], {"ineq": lambda x: x[1] - 1}, [2]),
    "curved": (lambda x: -3 * x[0] - 4 * x[1], [0.6, 0.8], {"ineq": lambda x: x @ x - 1}, [2.5]),
}
OTHERS = {
    "slope": (bowl, [1.01, 2], {}),
    "along an equality": (bowl, [0.01, 0.99], {"eq": line}),
    "multiplier of the wrong sign": (bowl, [0, 1], {"ineq": lambda x: -line(x)}),
    "inequality that is not reached": (bowl, [-0.01, 0.99], {"ineq": line}),
    "bound that does not hold": (bowl, [5, 2], {}),
    "side of a kink": (lambda x: abs(x[0]) + abs(x[1]), [1e-4, 1e-4], {}),
    "ridge": (lambda x: np.maximum(x[0], x[1]) + 0.1 * x[0], [-4, -4], {}),
    "valley with a kink": (lambda x: 100 * abs(x[0] - x[1]) + (x[0] - 1) ** 2, [0.5, 0.5], {}),
    "maximum": (lambda x: -x @ x, [0, 0], {}),
}


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("name", OPTIMA)
def test_an_optimum_passes_with_its_multipliers(name, scale, compile):
    objective, x, constraints, multipliers = OPTIMA[name]
    result = judged(objective, x, compile, scale, **constraints)
    assert result.success
    assert result.x == pytest.approx(x, abs=1e-6)
    found = np.concatenate([result.eq_multipliers, result.ineq_multipliers])
    assert found / scale == pytest.approx(multipliers, abs=1e-6)
    assert max(result.kkt.stationarity, result.kkt.complementarity) <= 1e-6 * scale


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("name", OTHERS)
def test_any_other_point_fails(name, scale, compile):
    objective, x, constraints = OTHERS[name]
    result = judged(objective, x, compile, scale, **constraints)
    assert not any(optimum.x == pytest.approx(x, abs=1e-5) for optimum in result.optima)
    # Next to an optimum, the better neighbour that refutes x may itself pass.
    least = {"slope": 0.0, "along an equality": 2.0}.get(name, np.nan)
    assert result.success == (result.fun / scale == pytest.approx(least, abs=1e-6))


def test_dependent_constraints_share_their_multiplier(compile):
    result = judged(bowl, [0, 1], compile, 1, ineq=lambda x: [line(x), 3 * line(x)])
    assert result.success
    assert (result.ineq_multipliers >= 0).all()
    assert result.ineq_multipliers @ [1, 3] == pytest.approx(2)
