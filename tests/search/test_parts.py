"""Every registered part in the default search. A new entry is tested by existing."""

import pytest
from plain_parts import ring

import hyal

KINDS = ("inner", "lagrangian", "penalty", "multiplier")


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in KINDS for name in hyal.available(kind)])
def test_a_part_nears_the_optimum_with_no_local_solves(kind, name):
    result = hyal.solve(ring(), local="none", seed=0, max_evals=60_000, feasibility_tol=1e-3, **{kind: name})
    assert result.maxcv <= 1e-3
    assert result.fun == pytest.approx(-1.4, abs=0.02)
    assert not result.history.local.any()


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize("name", [name for name in hyal.available("local") if name != "none"])
def test_a_local_solver_converges_from_x0(name, compile):
    if name == "ipopt":
        pytest.importorskip("casadi")
    config = hyal.Config(max_iterations=1)
    result = hyal.solve(ring(compile=compile), config=config, local=name, x0=[-0.2, -1.5], seed=0)
    assert result.history.local.tolist() == [True]
    assert result.success
    assert result.x == pytest.approx([-0.6, -0.8], abs=1e-6)
    assert [*result.eq_multipliers, *result.ineq_multipliers] == pytest.approx([0.625, 0.25], abs=1e-5)
