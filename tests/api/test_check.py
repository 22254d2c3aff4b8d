"""hyal.check passes every built-in component, and names the rule that a broken one breaks."""

import functools

import numpy as np
import plain_parts as plain
import pytest

import hyal
from hyal._kernels.dispatch import INSTRUCTION_SET
from hyal._registry.names import KINDS


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in KINDS for name in hyal.available(kind)])
def test_every_built_in_passes(kind, name):
    if name == "ipopt":
        pytest.importorskip("casadi")
    assert hyal.check(kind, name) is None


def bowl(**options):
    return hyal.Problem(lambda x: (x[0] - 0.5) ** 2 + abs(x[1]), [(-1, 1)] * 2, **options)


def fragile(x):
    return 1 / max(0, int(x[0] < 0.3)) + x[1]


@pytest.mark.parametrize(
    ("kind", "component"),
    [
        ("inner", plain.Restarted),
        ("inner", plain.Lasting()),
        (" Inner", lambda: hyal.DE(population=5)),
        ("inner", functools.partial(hyal.CMAES, spread=0.1)),
        ("lagrangian", "plain_parts:Lagrangian"),
        ("penalty", plain.Penalty),
        ("multiplier", plain.Multiplier),
        ("local", plain.Local),
        ("problem", plain.ring),
        ("problem", plain.ring(compile=False, jac={"objective": lambda x: [1, 1], "eq": lambda x: 2 * x})),
        ("problem", bowl(jac=lambda x: [2 * x[0] - 1, np.sign(x[1])], optimum=0)),
        ("problem", bowl(maximize=True, optimum=hyal.KnownOptimum(3.25, [[-1, 1], [-1, -1]]))),
        ("problem", hyal.Problem(fragile, [(-1, 1)] * 2, on_error="skip", compile=False)),
        ("problem", hyal.Problem.from_simulation(lambda x: (x[0], None, [-x[0]]), x0=[3], optimum=0)),
        ("problem", hyal.Problem(lambda x: x[0], [(2, 2)], optimum=hyal.KnownOptimum(2, [2]))),
        ("config", hyal.Config(inner=[plain.Lasting, "de"], local=plain.Local())),
    ],
)
def test_a_name_class_factory_or_object_passes(kind, component):
    assert hyal.check(kind, component) is None


def search_with(**methods):
    search = type("Search", (plain.Search,), methods)
    return type("Faulty", (plain.Restarted,), {"search": search})


def part_with(method, function, **attributes):
    return type("Faulty", (), {method: staticmethod(function), **attributes})


def lagrangian(function):
    return part_with("value", function)


def update(function):
    return part_with("update", function, initial=1.0)


def local(function):
    return part_with("solve", function)


def known(*arguments, **options):
    return plain.ring(optimum=hyal.KnownOptimum(*arguments), **options)


def weighted_mean(self, values):
    with np.errstate(all="ignore"):
        self.trials = self.trials + 0 * values.mean()


def squares(c, state):
    return (np.where(state.equality, c, np.maximum(c, 0)) ** 2).sum(axis=1)


def doubles_the_jacobian(model, x):
    model.jacobian(x)[:] *= 2
    return plain.Local().solve(model, x)


ask, tell, X = plain.Search.ask, plain.Search.tell, [-0.6, -0.8]
NOISE, SHARED = np.random.default_rng(0), plain.Search.__new__(plain.Search)
BROKEN = [
    ("inner", object(), "object with 'start'"),
    ("inner", plain.Search, "make it with no settings"),
    ("inner", part_with("start", lambda box, x: None), r"start\(box, x, rng\) must.*TypeError"),
    ("inner", part_with("start", lambda box, x, rng: None), r"search with ask\(\)"),
    ("inner", part_with("start", lambda *given: SHARED.__init__(*given) or SHARED), "a new search"),
    ("inner", search_with(ask=lambda self: ask(self).T), r"as rows.*gave shape \(4, 23\)"),
    ("inner", search_with(ask=lambda self: ask(self).squeeze()), r"as rows.*gave shape \(20,\)"),
    ("inner", search_with(ask=lambda self: None), "as rows.*gave None"),
    ("inner", search_with(ask=lambda self: 2 * ask(self)), "within the box"),
    ("inner", search_with(ask=lambda self: NOISE.permutation(ask(self))), "same rng must give the same"),
    ("inner", search_with(tell=lambda self, values: tell(self, -values)), "lower value is better"),
    ("inner", search_with(tell=weighted_mean), "after values of inf must give finite"),
    ("inner", search_with(tell=lambda self, values: int(values[0])), "must accept inf"),
    ("inner", search_with(rerank=lambda self, value_of: value_of(self.members / 3)), "told earlier"),
    ("inner", search_with(rerank=lambda self, value_of: value_of(self.members[0])), "rerank.*as rows"),
    ("lagrangian", lagrangian(lambda f, c, s: f.sum()), "one number a point"),
    ("lagrangian", lagrangian(lambda f, c, s: f + np.abs(c).max(axis=1)), "0 equalities and 0 inequalities"),
    ("lagrangian", lagrangian(lambda f, c, s: np.add(f, squares(c, s), out=f)), "must not change"),
    ("lagrangian", lagrangian(lambda f, c, s: f - f.min() + squares(c, s)), "the other points"),
    ("lagrangian", lagrangian(lambda f, c, s: squares(c, s) - f), "must not fall as f rises"),
    ("lagrangian", lagrangian(lambda f, c, s: squares(c, s)), "must rise with f"),
    ("lagrangian", lagrangian(lambda f, c, s: f + squares(-c, s)), "violation.*must raise"),
    ("lagrangian", lagrangian(lambda f, c, s: f + np.maximum(c, 0).sum(axis=1)), "violation.*must raise"),
    ("penalty", part_with("update", lambda s: s.penalties), "'initial'"),
    ("penalty", part_with("update", lambda s: s.penalties, initial=0), "initial must be above 0"),
    ("penalty", update(lambda s: 10.0), "one number a constraint"),
    ("penalty", update(lambda s: s.violation), "positive penalties"),
    ("penalty", update(lambda s: np.where(s.violation > 0, 1, np.inf)), "finite"),
    ("penalty", update(lambda s: np.multiply(s.penalties, 2, out=s.penalties)), "must not change"),
    ("penalty", update(lambda s: s.penalties + NOISE.random()), "same result for the same state"),
    ("multiplier", update(lambda s: s.multipliers + s.penalties * s.constraints), "must not be negative"),
    ("multiplier", update(lambda s: s.multipliers - s.equality * s.constraints), "sign of its constraint"),
    ("local", local(lambda model, x: (x, 0.0)), "the point that it reached"),
    ("local", local(lambda model, x: x), "must reach.*lower f"),
    ("local", local(lambda model, x: x - model.jacobian(x)[0]), "within model.lower"),
    ("local", local(lambda m, x: np.clip(-m.jacobian(x)[0], m.lower, m.upper)), "h = 0 and g <= 0"),
    ("local", local(lambda m, x: m.hessian(x, m.values(x)).dot(x) + plain.Local().solve(m, x)), "no Hessian"),
    ("local", local(doubles_the_jacobian), "must not change"),
    ("local", local(lambda m, x: plain.Local().solve(m, x) - 1e-9 * NOISE.random()), "the same point"),
    ("problem", lambda: 3, "must be a hyal.Problem"),
    ("problem", hyal.Problem(fragile, [(-1, 1)] * 2), "ZeroDivisionError"),
    ("problem", hyal.Problem(lambda x: x, [(-1, 1)] * 2), "one number"),
    ("problem", hyal.Problem(lambda x: np.nan, [(-1, 1)]), "finite values"),
    (
        "problem",
        hyal.Problem(lambda x: len(f"{x[0]:.3f}") * x[0], [(-1, 1)], compile=True),
        "cannot be compiled",
    ),
    ("problem", plain.ring(jac=lambda x: [1, 1.1]), "jac of the objective"),
    ("problem", plain.ring(jac={"ineq": lambda x: [1, 0]}), r"jac of ineq\[0\]"),
    ("problem", known(-1.5, X), "fun is -1.5, but its x gives -1.4"),
    ("problem", known(-1.0, [0, -1]), "no feasible point may beat"),
    ("problem", known(-1.4, [-0.8, -0.6]), r"violates ineq\[0\] by 0.2"),
    ("problem", known(-1.4, [-0.6]), "must have 2 numbers"),
    ("problem", known(-1.4, [-3, 1.6]), "within the bounds"),
    ("problem", known(-1.4, X, integrality=[1, 0]), "whole"),
    ("problem", known(-1.4, X, [1, 2], 0.25), "eq_multipliers must be 1 numbers"),
    ("problem", known(-1.4, X, 0.625, -0.25), "must not be negative"),
    ("problem", known(-1.4, X, -0.625, 0.25), "stationary"),
    ("config", hyal.Config(penalty=update(lambda s: s.violation)), "the penalty Faulty.*positive penalties"),
    ("config", hyal.Config(inner="psoo"), "did you mean 'pso'"),
    ("config", 3, "config must be"),
    ("iner", "pso", "did you mean 'inner'"),
]


@pytest.mark.parametrize(("kind", "component", "words"), BROKEN, ids=[f"{k}: {w}" for k, _, w in BROKEN])
def test_a_broken_rule_is_named(kind, component, words):
    with pytest.raises(hyal.InputError, match=words) as caught:
        hyal.check(kind, component)
    assert "\n" not in str(caught.value)


def test_what_the_component_raised_is_the_cause():
    with pytest.raises(hyal.InputError, match="the multiplier Faulty breaks") as caught:
        hyal.check("multiplier", update(lambda state: state.lam))
    assert isinstance(caught.value.__cause__, AttributeError)


def test_show_config(capsys):
    hyal.show_config()
    shown = dict(line.strip().split(": ", 1) for line in capsys.readouterr().out.splitlines())
    assert (shown["hyal"], shown["NumPy"]) == (hyal.__version__, np.__version__)
    assert shown["instruction set"].startswith(INSTRUCTION_SET)
    assert shown["OpenMP"] in ("yes", "no") and int(shown["threads"]) >= 1
