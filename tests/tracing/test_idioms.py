"""What people write, traced and held against the same function on numbers."""

import ast
import copy
import functools
import math
import operator
import types

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy import array, zeros
from reference_graph import evaluate
from scipy import special

import hyal
from hyal._kernels.operations import Op
from hyal._model.functions import Functions, Piece
from hyal._tracing.trace import Untraceable, trace

A = np.array([[1.0, 0, 2, 0], [0, -1, 0, 0.5], [0, 0, 0, 0]])
Q = np.arange(16.0).reshape(4, 4) - 5
C = np.array([0.5, -1.0, 0.0, 3.0])
SPARSE = scipy.sparse.csr_array(A)
POINTS = np.vstack([np.random.default_rng(0).uniform(-3, 3, (12, 4)), [0, 1, -1, 2.5], [1, 1, 0, -0.5]])
NAMES = {"np": np, "A": A, "Q": Q, "C": C, "SPARSE": SPARSE, "special": special, "scipy": scipy}
NAMES |= {"math": math, "copy": copy, "functools": functools, "operator": operator}

EXPRESSIONS = """
x[0] + 2 * x[1] - x[2] / 3 + 1 / (4 + x[3]) - (2 - x[0])
-x, +x, abs(x), -x[0], +x[1], abs(x[2])
x % 0.7, x % -2, 5 % (x + 4), x[0] % 2, x // 0.7, 7 // (x[1] + 4), divmod(x, 2), divmod(x[0], -1.5)
x**2, x**3, x**0, x**1, (x + 4) ** -2, (x + 4) ** 0.5, (x + 4) ** 1.7, x**13, 2**x, 2 ** x[0], (x + 4) ** x
x ** np.arange(4), pow(x[0], 2), np.power(x, 2), np.float_power(x, 3), np.square(x), np.reciprocal(x + 4)
np.float64(2) * x[0], np.int64(3) + x[1]
np.float32(0.5) * x[2], C[0] - x[3], C * x[0], x[0] * C, x[0] + C[:1]
x + [1, 2, 3, 4], (1, 2, 3, 4) - x, x * True
x > 0, x <= C, x[0] < x[1], 0 >= x[0], x == 1, x != 0, (x > 0) * x, x * (x[0] > 0), 1 - (x < 0)
(x > 0) & (x < 2), (x < 0) | (x > 2), ~(x > 0), (x > 0) ^ (x > 1), (x[0] > 0) & (x[1] > 0), ~(x[0] > 0)
(x > 0) * (x < 2), (x > 0) & (C > 0), np.logical_and(x, C), np.logical_not(x), np.logical_or(x > 0, x < -1)
np.sum(x > 0), sum(x > 0), (x > 0).sum(), np.mean(x > 0), np.cumsum(x > 0), np.count_nonzero(x > 0)
np.any(x > 2), np.all(x > -2), (x > 0).any(), np.any(x[:1]), np.all([x[0] > 0, x[1] > 0])
np.where(x > 0, x, -2 * x), np.where(x[0] > 0, x[1], 7), np.where(C > 0, x, 0), np.where(x, 1, C)
np.where(x > 0, np.sqrt(x), np.log(1 - x)), np.select([x < -1, x < 1], [x**2, 3], default=-x[0])
np.where(np.isnan(np.sqrt(x)), 0, 1), np.isfinite(1 / x), np.isinf(1 / x), np.signbit(x), np.isclose(x, 1)
np.nan_to_num(np.log(x), nan=5, neginf=-9), np.divide(1, x, out=np.zeros_like(x), where=x != 0)
np.sum(x, where=x > 0), np.sum(x, where=C > 0), np.max(x, initial=0), np.sum(x, dtype=float)
x[-1], x[1:3], x[::-1], x[[0, 0, 3]], x[C > 0], x[np.array([2, 1])], x[None, :, None], x[..., 1], x.take([1])
[a * b for a, b in zip(x, x[1:])], [i * v for i, v in enumerate(x)], len(x) * x[0], x.size, x.shape[0]
sum(x), sum(v**2 for v in x), sum(x, 1.5), math.prod(x), functools.reduce(operator.mul, x)
np.sum(x), x.sum(), np.prod(x), x.prod(), np.mean(x), x.mean(), np.average(x, weights=[1, 2, 3, 4])
np.var(x), x.var(ddof=1), np.std(x), x.reshape(2, 2).std(axis=0), np.mean(x.reshape(2, 2), axis=1)
np.sum(x[:0]), np.prod(x[:0]), np.sum([x[0], 2.0, x[1]]), np.sum(x[0]), np.mean([x[0], x[1]])
x.reshape(2, 2).sum(), x.reshape(2, 2).sum(axis=1, keepdims=True), x.reshape(2, 2).max(), np.trace(Q * x)
np.cumsum(x), x.cumprod(), np.diff(x), np.diff(x, 2), np.diff(x, prepend=0), np.ediff1d(x), np.gradient(x)
scipy.integrate.trapezoid(x, dx=0.1), scipy.integrate.trapezoid(x**2, C)
x @ x, A @ x, x @ A.T, x @ Q @ x, C @ x, x @ C, x.reshape(2, 2) @ x.reshape(2, 2), x @ [1, 0, 2, 3]
np.dot(x, x), np.dot(A, x), x.dot(Q), A.dot(x), np.dot(2, x), np.dot(x[0], x[1]), np.matmul(A, x[:, None])
np.outer(x, x), np.outer(C, x), np.inner(x, C), np.vdot(x, x), np.kron(x, C), np.subtract.outer(x, x)
np.einsum("i,ij,j", x, Q, x), np.einsum("ij,j->i", A, x), np.tensordot(A, x, 1), np.convolve(x, [1, 2])
np.cross(x[:3], x[1:]), np.cross([0, 0, 1.0], x[:3]), np.diag(x), np.diag(np.outer(x, x)), np.triu(Q * x)
x.reshape(2, 1, 2) @ x.reshape(2, 2, 1), np.linalg.matrix_power(x.reshape(2, 2), 3)
np.polyval([1, -2, 3], x), np.polyval(C, x[0]), np.polyval(x, C), np.polyval(x, 2)
np.poly1d([1, 2])(x[0]), np.polynomial.polynomial.polyval(x, C)
np.roll(x, 1), np.tile(x, 2), np.repeat(x, 2), np.flip(x), np.delete(x, 1), np.insert(x, 1, 5), np.pad(x, 1)
SPARSE @ x, SPARSE.dot(x), SPARSE.T @ x[:3]
x[:3] @ SPARSE
np.linalg.norm(x), np.linalg.norm(x, 1), np.linalg.norm(x, np.inf), np.linalg.norm(x, ord=3)
np.linalg.norm(x - C, 2), np.linalg.norm(x, -np.inf), np.linalg.norm(x, 0), np.linalg.norm([x[0], 1.0])
np.linalg.norm(x.reshape(2, 2), axis=1), np.linalg.norm(Q * x, "fro"), np.linalg.norm(Q * x, 1, axis=0)
np.min(x), x.max(), np.amax(abs(x)), np.ptp(x), np.maximum.accumulate(x), np.max(x.reshape(2, 2), axis=0)
np.max([x[0], x[1], 0]), np.min((x[2], 1.0)), np.maximum.reduce([x, C]), np.maximum([x[0], x[1]], 0)
np.clip(x, -1, 1), x.clip(0), np.clip(x[0], None, 1), np.clip(x, C - 1, C), np.clip(0.5, x[0], 4)
np.minimum(x, 0), np.maximum(0, x[0]), np.fmin(np.sqrt(x), 1), np.fmax(1, np.log(x)), np.sign(x)
np.floor(x), np.ceil(x), np.rint(x), np.trunc(x), np.fix(x), np.round(x), x.round(1), np.around(30 * x, -1)
round(x[0]), round(x[1], 2), math.floor(x[2]), math.ceil(x[3]), math.trunc(x[0]), np.round(x[0])
x.astype(float), x.astype(int), (x > 0).astype(float), (x > 0).astype(int), x.astype(bool), x[0].astype(int)
np.heaviside(x, 0.5), np.logaddexp(x, 1), np.logaddexp2(x, C), np.hypot(x[0], x[1])
np.sinc(x), np.sinc(x[0]), np.vectorize(lambda v: v * np.sin(v))(x)
np.deg2rad(x), np.radians(x[0]), np.rad2deg(x), np.degrees(x), np.arctan2(x, C), np.copysign(2, x)
np.sin(x), np.cos(x), np.tan(x), np.arcsin(x / 3), np.arccos(x / 3), np.arctan(x)
np.fmod(x, 0.7), np.fabs(x)
np.sinh(x), np.cosh(x), np.tanh(x), np.arcsinh(x), np.arccosh(x + 4), np.arctanh(x / 4), np.cbrt(x)
np.exp(x), np.exp2(x), np.expm1(x), np.log(x + 4), np.log2(x + 4), np.log10(x + 4), np.log1p(x + 3)
special.erf(x), special.erfc(x[0]), special.expit(x), special.ndtr(x), special.xlogy(abs(x), abs(x))
scipy.optimize.rosen(x)
np.interp(x, [-2, 0, 1, 2], [3, 1, 5, 4]), np.interp(x[0], [0, 1], [2, 3], left=0, right=9)
np.interp([0.3, 2.5], [0, 1, 2, 3], x), np.linspace(x[0], x[1], 5), np.linspace(0, x[2], 3, endpoint=False)
np.array([x[0], 1.0, 2]) * x[1], np.sin(np.array([x[0], x[1]])), np.array([[x[0], 0], [1, x[1]]]) @ x[:2]
np.sin(np.array([x[0], 1.0])), np.where(np.array([x[0], 1]) > 0, 1, 2), np.exp([x[0], 2])
np.asarray(x) ** 2, np.exp(np.asarray(x)), np.sum(np.array(x)), np.abs(np.asarray(x))
np.sqrt(np.array(x + 4))
np.asarray(x) > 0, np.asarray(x).max(), np.clip(np.asarray(x), 0, 1), np.sign(np.asarray(x))
np.asarray(x, dtype=float), np.array([x[0], 1], dtype=float), np.array(x, np.float64, ndmin=2)
np.full(3, x[0]), np.full((2, 4), x), np.ones(4) * x, np.eye(4) @ x, np.arange(1.0, 5) * x, np.full(2, 1.5)
np.asarray(x, float) @ np.linalg.inv(np.eye(4) * 2 + np.ones((4, 4))), x[np.array([1.0, 2.0]).astype(int)]
np.asarray(x, float)[np.linspace(0, 1, 4) > 0.5], C[np.zeros(4) == 0], np.sort(np.array([2.0, 1.0])) * x[0]
np.atleast_1d(x[0]), np.atleast_2d(x), np.squeeze(x[:1]), np.ravel(x[0]), np.expand_dims(x, 0), np.real(x)
np.concatenate([x, [1.0], C]), np.concatenate(([x[0]], x[1:])), np.stack([x, C]), np.hstack([x[0], 1, x])
np.vstack([x, x]), np.column_stack([x, C]), np.r_[x[0], 0, x], np.c_[x, C], np.append(x, x[0]), np.split(x, 2)
np.append(0, x) > 0, np.r_[0, x].max(), np.sin(np.hstack([1.0, x[0]])), np.block([x, C]), np.meshgrid(x, C)
x.reshape(2, 2).T, x.reshape(-1, 2, order="F").flatten(), np.reshape(x, (2, 2))[1], x.copy(), x.tolist()
np.zeros_like(x), np.ones_like(x) * x, np.full_like(x, x[0]), np.zeros_like(x[0]), np.zeros(2, x.dtype)
x[0].sum(), x[0].item(), x[:1].item(), x[0].real, x[0].reshape(1), copy.copy(x[0]), copy.deepcopy(x)
x[0] if np.isscalar(x[0]) and isinstance(x, np.ndarray) and x.ndim == 1 and np.ndim(x[0]) == 0 else 0
3, 2.5, True, np.float32(1), np.array(2.0), [[], [x[0], [x[1], (x[2:], 1)]]], np.array(x[0])
"""


def mutates_x(x):
    x -= 2
    x[0] *= x[1]
    view = x[2:]
    view /= 3
    x[1:3] **= 2
    x %= 5
    return x


def unpacks_and_loops(x):
    position, speed, *rest = x
    start = position
    for force in rest * 5:
        speed += 0.1 * (force - np.sin(position))
        position += 0.1 * speed
    return position, start


def fills_zeros(x):
    g = np.zeros(5)
    g[0] = x[0] * x[1]
    g[1:3] = x[2:] - 1
    g[3] += np.sin(x[0])
    return np.cos(g)


def fills_by_imported_names(x):
    g = zeros((2, 2))
    g[0, 1] = x[0]
    return g @ array([x[1], 1], dtype=float)


def accumulates_into_floats(x):
    total = np.ones(4) * 2
    total += x
    np.multiply(total, x, out=total)
    np.add.at(total, [0, 0], x[:2])
    return total


def assembles_a_matrix(x):
    stiffness = np.eye(3)
    np.fill_diagonal(stiffness, 2.0)
    for i in range(2):
        stiffness[i : i + 2, i : i + 2] += x[i] * np.array([[1, -1], [-1, 1]])
    return stiffness @ x[1:]


def fills_like_x(x):
    g = np.empty_like(x)
    g[:2], g[2], g[3] = x[2:], 1, x[0] > 0
    return np.exp(g)


def assigns_by_mask(x):
    g = x - 1
    g[g < 0] = 0
    return g


def mutates_through_asarray(x):
    y = np.asarray(x, dtype=float)
    y += 1
    z = np.array(x, dtype=float)
    z += 1
    return x, z


def calls_a_helper(x):
    return fills_zeros(2 * x)


def uses_with_and_finally(x):
    try:
        with np.errstate(all="ignore"):
            return x + 1
    finally:
        x[:] = 0


def seeds_its_own_generator(x):
    return np.random.default_rng(3).normal(size=4) @ x


def closure(helper, matrix):
    return lambda x: matrix @ helper(x)[:4]


def with_arguments(scale, x, helper=fills_zeros, *, shift=1):
    return scale * helper(x) + shift


class Model:
    def __init__(self):
        self.matrix = SPARSE
        self.parts = {"first": fills_zeros}

    def constraints(self, x):
        g = np.zeros(3)
        g[:] = self.matrix @ x
        return g, self.parts["first"](x)

    def __call__(self, x):
        return self.constraints(self.doubled(x))

    @staticmethod
    def doubled(x):
        return 2 * np.asarray(x, dtype=float)


def imports_numpy_itself(x):
    import numpy

    return numpy.array(x, dtype=float)


def recursive(x, depth=2):
    g = np.zeros(4)
    g += x
    return recursive(g * x, depth - 1) if depth else g


HELPERS = types.ModuleType("helpers")
HELPERS.__file__, HELPERS.fill = __file__, fills_zeros


def expressions():
    for line in EXPRESSIONS.strip().splitlines():
        yield from map(ast.unparse, ast.parse(f"[{line}]", mode="eval").body.elts)


FUNCTIONS = {
    **{text: eval(f"lambda x: {text}", NAMES) for text in expressions()},
    **{
        function.__name__: function
        for function in (
            *(mutates_x, unpacks_and_loops, fills_zeros, fills_by_imported_names, accumulates_into_floats),
            *(assembles_a_matrix, fills_like_x, assigns_by_mask, mutates_through_asarray, calls_a_helper),
            *(uses_with_and_finally, seeds_its_own_generator),
        )
    },
    "closure": closure(fills_zeros, SPARSE),
    "partial": functools.partial(with_arguments, 2.0, shift=3),
    "method": Model().constraints,
    "recursive": recursive,
    "local import": imports_numpy_itself,
    "helper in a module": lambda x: HELPERS.fill(x),
    "callable object": Model(),
    "a NumPy function itself": np.linalg.norm,
    "rosen itself": scipy.optimize.rosen,
}


def graph_of(objective, bounds=((-3, 3),) * 4, **options):
    problem = hyal.Problem(objective, bounds, **options)
    return trace(problem._functions, problem.lower, problem.upper, problem.vectorized).graph


def assert_traced(problem, points):
    graph = trace(problem._functions, problem.lower, problem.upper, problem.vectorized).graph
    with np.errstate(all="ignore"):
        expected = [np.hstack(problem.evaluate(point)) for point in points]
    traced = evaluate(graph, points[:, problem.lower != problem.upper])
    np.testing.assert_allclose(traced, expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_idiom(name):
    function = FUNCTIONS[name]
    assert_traced(hyal.Problem(lambda x: 0, [(-3, 3)] * 4, ineq=function), POINTS)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_idiom_after_a_refusal_is_a_real_call(name):
    function, calls = FUNCTIONS[name], []

    def ineq(x):
        point = x.copy()
        format(x[0])
        calls.append((point, function(x)))

    with pytest.raises(Untraceable, match="prints"):
        graph_of(lambda x: 0, ineq=ineq)
    point, kept = calls[-1]
    assert point.dtype == float
    with np.errstate(all="ignore"):
        values = [
            hyal.Problem(np.sum, x0=point, ineq=f).evaluate(point)[2] for f in (lambda x: kept, function)
        ]
    np.testing.assert_allclose(*values, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize(
    "objective",
    [lambda x: x[:1], lambda x: np.array(x[0]), lambda x: [x[0]], lambda x: x[None, :1], lambda x: 7, np.sum],
)
def test_forms_of_an_objective(objective):
    assert_traced(hyal.Problem(objective, [(-3, 3)] * 4), POINTS)


def test_each_function_gets_its_own_x():
    assert_traced(
        hyal.Problem(lambda x: mutates_x(x)[0], [(-3, 3)] * 4, eq=mutates_x, ineq=mutates_x), POINTS
    )


def test_vectorized_functions_get_a_column():
    def ineq(x):
        g = np.zeros((2, x.shape[1]))
        g[0], g[1] = x[0] - x[1], np.linalg.norm(x, axis=0)
        return np.vstack([g, A @ x, SPARSE @ x, x - C[:, None]])

    eq = lambda x: np.array([x[0] * x[1], x[2]])
    problem = hyal.Problem(lambda x: np.sum(x**2, axis=0), [(-3, 3)] * 4, eq=eq, ineq=ineq, vectorized=True)
    assert_traced(problem, POINTS)


def test_a_fixed_variable_is_an_ordinary_number():
    def objective(x):
        assert x[1] == 2
        return math.sin(x[1]) * x[int(x[1])] + np.sum(np.cos(np.asarray(x)))

    points = POINTS.copy()
    points[:, 1] = 2
    assert_traced(hyal.Problem(objective, [(-3, 3), (2, 2), (None, 3), (None, None)]), points)


def test_all_variables_fixed():
    graph = graph_of(lambda x: x @ x, [(1, 1), (2, 2)])
    assert graph.n_inputs == 0
    assert evaluate(graph, np.empty((1, 0))).tolist() == [[5.0]]


def test_outputs_follow_the_layout():
    limited = Piece("c", lambda x: [x[0], x[1], x[0] * x[1], 4], [1, -2, -np.inf, 5], [1, 3, np.inf, np.inf])
    functions = Functions((Piece("objective", lambda x: x[1]), limited), maximize=True)
    traced = trace(functions, np.zeros(2), np.ones(2), False)
    assert (traced.layout.n_eq, traced.layout.n_ineq) == (1, 3)
    assert evaluate(traced.graph, [[5.0, 7.0]]).tolist() == [[-7, 4, -9, 1, 4]]


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (lambda x: x[3], ""),
        (lambda x: x[0] ** 2, "SQUARE"),
        (lambda x: x[0] * x[0], "SQUARE"),
        (lambda x: x[0] ** 0.5, "SQRT"),
        (lambda x: x[0] ** 5.0, "SQUARE SQUARE MUL"),
        (lambda x: (x[0] * 1 - 0) / 1, ""),
        (lambda x: x[0] * 0, "CONST MUL"),
        (lambda x: x[0] + 0.0, "CONST ADD"),
        (lambda x: x[0] / 4, "CONST MUL"),
        (lambda x: x[0] * x[1] - x[1] * x[0], "MUL SUB"),
        (lambda x: (np.exp(x), np.sin(x[0]))[1], "SIN"),
        (lambda x: x[0] * np.exp(np.ones_like(x).sum()), "CONST MUL"),
        (lambda x: (A @ x)[0], "CONST MUL ADD"),
        (lambda x: sum(np.sin(x)), "SIN SIN ADD SIN ADD SIN ADD"),
    ],
)
def test_simplification_and_order(objective, expected):
    graph = graph_of(objective)
    assert [Op(op).name for op in graph.ops] == ["INPUT"] * 4 + expected.split()


def test_form_of_a_graph():
    graph = graph_of(np.sum, ineq=unpacks_and_loops)
    assert graph.ops.dtype == graph.operands.dtype == graph.outputs.dtype == np.int32
    assert graph.operands.flags.c_contiguous
    assert (graph.operands < np.arange(len(graph.ops))[:, None]).all()
    assert set(range(len(graph.ops))) <= {*graph.operands.flat, *graph.outputs}


def test_a_deep_chain_needs_no_recursion():
    graph = graph_of(lambda x: functools.reduce(lambda value, _: value * x[1], range(5000), x[0]))
    assert evaluate(graph, [[3, -1, 0, 0]]).tolist() == [[3]]
