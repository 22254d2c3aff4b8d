"""Exact derivatives against differences of NumPy's own functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from hyal._evaluation import derivatives
from hyal._evaluation.derivatives import Derivatives
from hyal._kernels.operations import Op
from hyal._tracing.graph import Graph

RENAMED = {
    "NEG": np.negative,
    "SUB": np.subtract,
    "MUL": np.multiply,
    "DIV": np.divide,
    "MIN": np.minimum,
    "MAX": np.maximum,
    "LT": np.less,
    "LE": np.less_equal,
    "EQ": np.equal,
    "NE": np.not_equal,
    "POW": np.power,
    "ERF": special.erf,
    "ERFC": special.erfc,
    **{
        f"A{n.upper()}": getattr(np, f"arc{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
    },
}
FUNCTIONS = {op: RENAMED.get(op.name) or getattr(np, op.name.lower()) for op in Op if op > Op.CONST}


def arity(op):
    return 1 + (op >= Op.ADD) + (op == Op.WHERE)


def build(n_inputs, nodes, outputs=(-1,)):
    """A graph from nodes that are each a constant or (op, *operands)."""
    nodes = [(Op.INPUT,)] * n_inputs + list(nodes)
    rows = [node if isinstance(node, tuple) else (Op.CONST,) for node in nodes]
    table = np.array([(*row, -1, -1, -1)[:4] for row in rows], np.int32)
    return Graph(
        n_inputs=n_inputs,
        ops=table[:, 0].copy(),
        operands=table[:, 1:].copy(),
        constants=np.array([0.0 if isinstance(node, tuple) else node for node in nodes], float),
        outputs=np.array(outputs, np.int32) % np.int32(len(nodes)),
    )


def run(graph, x):
    values = list(x)
    for op, operands, constant in list(zip(graph.ops, graph.operands, graph.constants, strict=True))[
        len(x) :
    ]:
        arguments = [values[i] for i in operands if i >= 0]
        values.append(constant if op == Op.CONST else float(FUNCTIONS[op](*arguments)))
    return np.array(values)[graph.outputs]


def differences(function, x, step=1e-6):
    return np.array([function(x + move) - function(x - move) for move in step * np.eye(len(x))]).T / (
        2 * step
    )


def check(graph, x, weights):
    exact = Derivatives(graph)
    hessian = exact.hessian(x, weights).toarray()
    assert_allclose(exact.jacobian(x), differences(lambda y: run(graph, y), x), rtol=1e-6, atol=1e-7)
    assert_allclose(hessian, differences(lambda y: weights @ exact.jacobian(y), x), rtol=1e-6, atol=1e-7)
    assert_array_equal(hessian, hessian.T)
    assert_array_equal(exact.sparse_jacobian(x).toarray(), exact.jacobian(x))


@pytest.mark.parametrize("op", FUNCTIONS, ids=lambda op: op.name)
def test_each_operation(op):
    # The product with the last input makes the operation's value count too.
    graph = build(4, [(op, *range(arity(op))), (Op.MUL, 4, 3)])
    usable = 0
    for x in np.random.default_rng(op).uniform(-2, 2, (30, 4)):
        with np.errstate(invalid="ignore"):
            if not np.isfinite(run(graph, x)).all():
                continue
        check(graph, x, np.array([0.7]))
        usable += 1
    assert usable >= 3


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs(seed):
    rng = np.random.default_rng(seed)
    pool = [Op[name] for name in "ADD SUB MUL MUL SIN TANH NEG MAX MIN WHERE LT ABS ATAN".split()]  # noqa: SIM905
    nodes = [0.3, -1.2]
    for node in range(7, 80):
        op = pool[rng.integers(len(pool))]
        nodes.append((op, *rng.integers(node, size=arity(op))))
    graph = build(5, nodes, [79, 2, 5, 79, *rng.integers(7, 80, 6)])  # with an input, a constant, a repeat
    check(graph, rng.uniform(-1, 1, 5), rng.normal(size=10))


def test_a_long_chain_has_a_banded_hessian_with_one_pattern():
    size = 5000
    nodes = [(Op.MUL, i, i + 1) for i in range(size - 1)]
    nodes += [(Op.ADD, 2 * size - 2 + i if i else size, size + 1 + i) for i in range(size - 2)]
    exact = Derivatives(build(size, nodes, [-1, size]))
    x = np.random.default_rng(0).normal(size=size)
    assert_allclose(exact.jacobian(x)[0], np.convolve(x, [1, 0, 1], "same"))
    for point, weight in ((x, 2.0), (np.zeros(size), 0.0)):
        jacobian, hessian = exact.sparse_jacobian(point), exact.hessian(point, [weight, 0])
        assert (jacobian.nnz, hessian.nnz) == (size + 2, 2 * size - 2)
        assert jacobian.has_canonical_format and hessian.has_canonical_format
        assert_array_equal(hessian.diagonal(1), weight)
        jacobian.data[:] = 0
        jacobian.eliminate_zeros()


@pytest.mark.parametrize(
    "choice", [[(Op.LT, 1, 0), (Op.WHERE, 3, 2, 1)], [(Op.ADD, 1, 1), (Op.MAX, 2, 1)]], ids=["where", "max"]
)
def test_a_branch_not_taken_leaks_nothing(choice):
    exact = Derivatives(build(2, [(Op.SQRT, 0), *choice, (Op.SQUARE, 4)]))
    x = np.array([-1.0 if choice[1][0] == Op.WHERE else 0.0, 3.0])
    assert_array_equal(exact.jacobian(x), [[0, 6]])
    assert_array_equal(exact.hessian(x, [1]).toarray(), [[0, 0], [0, 2]])


def test_an_infinite_slope_stays_in_its_own_entries():
    exact = Derivatives(build(2, [0.6, (Op.POW, 0, 2), (Op.SQUARE, 1), (Op.ADD, 3, 4)], [5, 4]))
    x = np.array([0.0, 3.0])
    assert_array_equal(exact.jacobian(x), [[np.inf, 6], [0, 6]])
    assert_array_equal(exact.hessian(x, [1, 0]).toarray(), [[-np.inf, 0], [0, 2]])
    assert_array_equal(exact.hessian(x, [0, 1]).toarray(), [[0, 0], [0, 2]])


@pytest.mark.parametrize(("power", "x", "slope", "curvature"), [(3, -2, 12, -12), (1, 0, 1, 0), (2, 0, 0, 2)])
def test_whole_powers_of_numbers_that_have_no_logarithm(power, x, slope, curvature):
    exact = Derivatives(build(1, [power, (Op.POW, 0, 1)]))
    assert (exact.jacobian([x])[0, 0], exact.hessian([x], [1]).toarray()[0, 0]) == (slope, curvature)


def test_rounding_sees_cancellation_and_stays_finite():
    exact = Derivatives(build(2, [(Op.MUL, 0, 0), (Op.SUB, 2, 1), (Op.SQRT, 3)], [3, 4]))
    assert_allclose(exact.rounding([1e6, 1e12]), [4e12 * np.finfo(float).eps, 0])


def test_a_hessian_past_the_limit_is_none(monkeypatch):
    monkeypatch.setattr(derivatives, "MAX_HESSIAN_ENTRIES", 3)
    assert Derivatives(build(2, [(Op.HYPOT, 0, 1)])).hessian([1, 2], [1]) is None


def test_wrong_sizes_never_reach_the_sweeps():
    exact = Derivatives(build(2, [(Op.MUL, 0, 1)]))
    with pytest.raises(ValueError, match="each input"):
        exact.jacobian([1.0])
    with pytest.raises(ValueError, match="each output"):
        exact.hessian([1.0, 2.0], [1, 1])
