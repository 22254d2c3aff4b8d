"""A user's plain-Python component works with every built-in part, compiled and as a black box."""

import plain_parts as plain
import pytest

import hyal
from hyal._registry.config import PARTS

# name: (kind, class, the method that shows it is in use)
OWN = {
    "restarted": ("inner", plain.Restarted, "start"),
    "lasting": ("inner", plain.Lasting, "start"),
    "lagrangian": ("lagrangian", plain.Lagrangian, "value"),
    "penalty": ("penalty", plain.Penalty, "update"),
    "multiplier": ("multiplier", plain.Multiplier, "update"),
    "local": ("local", plain.Local, "solve"),
}
BUILT_IN = [(kind, name) for kind in PARTS for name in hyal.available(kind)]
OPTIMUM = [-0.6, -0.8]
both_evaluators = pytest.mark.parametrize("compile", [True, False], ids=["compiled", "black box"])


def spy(own):
    """The part, and the list that grows at each call of it."""
    _, cls, method = OWN[own]
    part, calls = cls(), []
    original = getattr(part, method)
    setattr(part, method, lambda *arguments: calls.append(1) or original(*arguments))
    return part, calls


@both_evaluators
@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_a_users_problem_with_every_part(kind, name, compile):
    if name == "ipopt":
        pytest.importorskip("casadi")
    parts = {"inner": "shade", "local": "slsqp"} | {kind: name}
    result = hyal.solve(plain.ring(compile=compile), seed=1, max_evals=20_000, target=-1.39, **parts)
    assert result.success and -1.4 - 1e-5 <= result.fun <= -1.39


@both_evaluators
@pytest.mark.parametrize(
    ("own", "kind", "name"),
    [(own, kind, name) for own in OWN for kind, name in BUILT_IN if kind != OWN[own][0]],
)
def test_a_users_part_with_every_other(own, kind, name, compile):
    if name == "ipopt":
        pytest.importorskip("casadi")
    # A local solver alone would solve this problem, so a second spy shows that the loop has had its turn.
    watched = [own, "penalty" if kind == "multiplier" else "multiplier"] if own == "local" else [own]
    spies = {OWN[each][0]: spy(each) for each in watched}
    accuracy = 0.1 if (kind, name) == ("local", "none") else 1e-5

    def done(best):
        used = all(calls for _, calls in spies.values())
        return used and best.nit > 1 and best.x == pytest.approx(OPTIMUM, abs=accuracy)

    parts = {kind: name} | {each: part for each, (part, _) in spies.items()}
    problem = plain.ring(compile=compile)
    result = hyal.solve(problem, seed=1, max_evals=100_000, keep_searching=True, callback=done, **parts)
    assert result.status is hyal.Status.CALLBACK
    assert result.evaluator == ("compiled" if compile else "python")


@both_evaluators
@pytest.mark.parametrize("own", [own for own in OWN if own != "local"])
def test_a_users_part_finds_the_optimum_with_no_local_solves(own, compile):
    part, calls = spy(own)
    problem = plain.ring(compile=compile)
    result = hyal.solve(
        problem, seed=1, max_evals=300_000, target=-1.3999, local="none", **{OWN[own][0]: part}
    )
    assert calls and result.status is hyal.Status.TARGET_REACHED
    assert result.x == pytest.approx(OPTIMUM, abs=1e-3)


@both_evaluators
def test_only_a_search_with_rerank_lives_on(compile):
    (restarted, starts), (lasting, lasting_starts) = spy("restarted"), spy("lasting")
    config = hyal.Config(restarts=False, max_iterations=4, max_generations=3)
    for inner in (restarted, lasting):
        hyal.solve(plain.ring(compile=compile), config=config, inner=inner, local="none", seed=1)
    assert (len(starts), len(lasting_starts)) == (4, 1)


@both_evaluators
@pytest.mark.parametrize("config", hyal.available("config"))
def test_all_of_a_users_parts_together_in_every_configuration(config, compile):
    parts = {kind: cls for kind, cls, _ in OWN.values()}
    problem = plain.ring(compile=compile)
    config = hyal.Config(extends=config, max_generations=10, patience=2, tol=0.05, feasibility_tol=0.05)
    first, second = (hyal.solve(problem, config=config, seed=1, max_evals=8000, **parts) for _ in range(2))
    assert first.x == pytest.approx(OPTIMUM, abs=0.05)
    assert (first.x.tolist(), first.nfev) == (second.x.tolist(), second.nfev)
