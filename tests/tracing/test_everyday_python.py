"""Ordinary Python and library calls compile, with the values and derivatives of the real function."""

import ast
import cmath
import dataclasses
import functools
import math
import statistics
import sys
from collections import namedtuple

import numpy as np
import pytest
import scipy.fft
import scipy.sparse.linalg
from everyday_models import CASES
from scipy import integrate, interpolate, linalg, ndimage, signal, special, stats
from scipy.spatial import distance

import hyal
from hyal._evaluation.compiling import compile_problem
from hyal._model.variables import Variables
from hyal._tracing.trace import Untraceable

T = np.linspace(0, 4, 7)
Y = np.array([1.0, 0.4, 2.0, 2.5, 0.1, 3.0, 2.0])
GAPS = np.where(np.arange(7) % 3 == 1, np.nan, Y)
M = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 5]])
SIZES = [1.5, 2.0, 4.0, 4.5]
Pair = namedtuple("Pair", "a b")
NAMES = {"np": np, "math": math, "special": special, "stats": stats, "linalg": linalg, "distance": distance}
NAMES |= {
    "interpolate": interpolate,
    "integrate": integrate,
    "signal": signal,
    "ndimage": ndimage,
    "scipy": scipy,
    "statistics": statistics,
}
NAMES |= {
    "T": T,
    "Y": Y,
    "GAPS": GAPS,
    "M": M,
    "SIZES": SIZES,
    "PAIRS": ((1, 2.0), (3, 5.0), (0, 1.0), (7, 7.0)),
}
NAMES |= {"SPLINE": interpolate.CubicSpline(T, Y), "FROZEN": stats.norm(1, 2), "CDF": stats.norm.cdf}
NAMES |= {"GRID": interpolate.RegularGridInterpolator((T, T), np.outer(Y, Y + T)), "sin": math.sin}
NAMES |= {"SURFACE": interpolate.RectBivariateSpline(T, T, np.outer(Y, Y + T))}
NAMES |= {"FACTORS": scipy.sparse.linalg.splu(scipy.sparse.csc_array(M)), "cmath": cmath}

# Each is a function of three variables between 0.2 and 3.8.
EXPRESSIONS = """
sin(x[0]), math.log(x[0], 3), math.hypot(*x), math.atan2(x[0], 2), math.fsum(v * v for v in x)
math.dist(x, Y[:3])
math.gamma(x[0]), math.lgamma(x[1]), math.erf(x[0]), math.floor(x[0]) * x[1], math.modf(x[0])
math.sqrt(x @ x)
float(x[0]) / float(x[1]), np.float64(x[0]) ** 2, [float(v) ** 1.5 for v in x], sum(x.tolist())
x[0].item() % 1
max(x), min(x[0], 2, x[1]), max(v * v for v in x), max(x, key=lambda v: -v), max([], default=x[0]), sorted(x)
(float(x[0]) > 1) + (float(x[1]) > 2), -(int(x[0]) == 1), x[0] * any(v > 3 for v in x), x[0] * all(x > 1)
x[1] if all(1 < v < 3 for v in x) else x[0]
x[0] if isinstance(x[0], float) and type(x[0]) is np.float64 and type(float(x[0])) is float else 0
x[0] if type(x) is np.ndarray and isinstance(int(x[0]), int) and isinstance(2.0, int | float) else 0
x[x > 2].sum(), np.sum(np.log(x[x > 1]) ** 2), np.mean(Y[T < x[0]]), len(x[x > 2]) * x[0], sum(x[x > 2])
np.max(Y[T < x[0]] * x[1]), np.std(Y[T < x[0] + 1]) * x[1], Y[T < x[0]] @ T[T < x[0]]
np.cumsum(x[x > 2])[-1:].sum()
SIZES[int(x[0])] * x[1], Y[int(x[0]) + 1], Y[x.astype(int)], M[int(x[0] / 2), int(x[1] / 2)]
M[:, round(x[0] / 2)]
PAIRS[int(x[0])][1], [2, 3, 5, 7][int(x[0])], {0: 1, 1: 4, 2: 9, 3: 8}[int(x[0])], x[int(x[0] / 2)]
Y[-int(x[0])]
sum(k * x[1] for k in range(int(x[0]))), np.take(Y, int(x[0])), np.array([3, 1, 4, 1])[int(x[0])] * x[1]
np.sort(x), np.median(x * Y[:3]), np.percentile(x[0] * T - Y, [10, 75]), np.sort(np.outer(x, Y) - T, axis=0)
Y[np.argmax(x)], x[np.argmin(x)], np.searchsorted(T, x[0]), np.digitize(x, T), x[np.argsort(x)]
np.linalg.solve(M + np.diag(x), x), np.linalg.inv(M * x), np.linalg.det(M - np.outer(x, x))
linalg.solve(M, x)
np.linalg.solve([[0, x[0]], [x[1], 1]], np.eye(2)), np.linalg.slogdet(M * x)[1]
np.linalg.cholesky(M + np.diag(x))
np.polyfit(T, np.exp(-x[0] * T), 2), np.linalg.lstsq(np.vander(T, 2), Y ** x[0])[:2]
linalg.cho_solve(linalg.cho_factor(M), x)
integrate.simpson(np.exp(x[0] * T), x=T), signal.lfilter([1], [1, -0.5], x)
ndimage.gaussian_filter1d(x[0] * Y, 1)
abs(np.fft.rfft(x * x)), abs(scipy.fft.fft(x)), integrate.cumulative_trapezoid(x)
np.piecewise(x, [x < 1], [np.sin, 2])
SPLINE(x), SPLINE(x[0], 1), interpolate.PchipInterpolator(T, Y)(x), interpolate.make_interp_spline(T, Y)(x)
interpolate.interp1d(T, Y, kind="cubic")(x), interpolate.interp1d(T, Y, fill_value="extrapolate")(2 * x)
interpolate.interp1d(T, Y, bounds_error=False, fill_value=(0, 9))(2 * x - 1)
interpolate.UnivariateSpline(T, Y, s=1)(x)
interpolate.splev(x, interpolate.splrep(T, Y)), GRID(x[:2]), GRID((x[0], x[1]))
interpolate.Akima1DInterpolator(T, Y)(x)
np.nansum(x[0] * GAPS), np.nanmean((x[0] - GAPS) ** 2), np.nanstd(GAPS ** x[0]), np.nanmax(x[0] * GAPS)
np.nansum(np.sqrt(x - 2)), np.sum((x[0] - GAPS)[~np.isnan(GAPS)])
np.sum(np.exp(x[0] * GAPS)[np.isfinite(x[0] * GAPS)])
stats.norm.cdf(x), CDF(x[0], 1, x[1]), FROZEN.pdf(x), stats.norm(x[0], x[1]).logpdf(Y), stats.norm.ppf(x / 4)
stats.norm.logcdf(-12 * x), stats.norm.logsf(x), stats.lognorm.logpdf(Y, x[0], scale=x[1])
stats.expon.sf(Y, scale=x[0])
stats.gamma.logpdf(Y, x[0], scale=x[1]), stats.beta.pdf(Y / 4, *x[:2]), stats.t.logpdf(Y, *x)
stats.chi2.pdf(Y, x[0])
stats.weibull_min.logpdf(Y, x[0], scale=x[1]), stats.weibull_min.cdf(Y, x[0]), stats.laplace.logpdf(Y, x[0])
stats.logistic.cdf(x), stats.cauchy.pdf(x), stats.gumbel_r.logpdf(x), stats.uniform.cdf(x, 1, 2)
stats.norm.isf(x / 4)
stats.poisson.logpmf([0, 1, 7], x), stats.binom.pmf([0, 2, 5], 5, x / 4)
stats.nbinom.logpmf(3, x[0], x[1] / 4)
special.gammaln(9 * x - 12), special.gamma(x - 3), special.digamma(5 * x - 6), special.betaln(x, 2)
special.beta(*x[:2])
special.logsumexp(x), special.softmax(x), special.log_softmax(x), special.logit(x / 4), special.log_expit(x)
special.erfinv(x / 4), special.ndtri(x**9 / 4**9), special.erfcx(8 * x), special.entr(x)
special.rel_entr(x, 2)
special.huber(2, x), special.pseudo_huber(2, x), special.boxcox(x, x[0]), special.exprel(x)
special.xlog1py(x, x)
distance.cdist(x[None], M), distance.squareform(distance.pdist(M * x, "sqeuclidean"))
distance.euclidean(x, Y[:3])
abs(1 / (x[0] + 1j * T)), np.exp(1j * x).real, np.angle(complex(x[0], x[1]) ** 3), np.sqrt(x - 2 + 1j).imag
np.real(np.tanh(x * (1 + 1j))), abs(np.sum(Y * np.exp(1j * x[0] * T))), abs((M * 1j + 1) @ x)
np.log(x * 1j + 1).conj().imag
np.cov(T, Y ** x[0]), np.corrcoef(T, Y ** x[0]), stats.linregress(T, Y ** x[0])[:3], FACTORS.solve(x)
np.bincount([0, 2, 2], x), np.linalg.multi_dot([x, M, x]), np.fromiter((v * v for v in x), float)
stats.multivariate_normal.logpdf(M, x, M + np.diag(x)), stats.multivariate_normal(Y[:3], M).pdf(x)
special.factorial(x[0]), special.binom(5, x[0]), np.partition(x[0] * Y - T, 2)[2], cmath.exp(1j * x[0]).real
interpolate.CubicSpline([0, 1, 4], x)(T), interpolate.interp1d([0, 2, 4], x)(x[0])
interpolate.CubicSpline(T, np.c_[Y, T])(x[:2]), interpolate.interp1d(T, Y, kind="nearest")(x)
np.random.default_rng(0).normal(size=3) @ x, [{"E": 1}, {"E": 3}, {"E": 4}, {"E": 9}][int(x[0])]["E"]
abs(np.linalg.solve(M + 1j * np.diag(x), Y[:3])), np.linalg.inv(M * x + 1j).imag, math.remainder(x[0], 1.3)
np.nanmedian(GAPS - x[0] * T), np.nanmedian(np.sqrt(T - x[0])), distance.cosine(x, Y[:3])
stats.entropy(x), stats.entropy(x, Y[:3], base=2), special.comb(x[0] + 1, 2), stats.skewnorm.pdf(Y, *x)
stats.genextreme.pdf(Y, x[0] / 4 - 0.5, x[1], x[2]), stats.genextreme.cdf(Y, x[0] - 2, x[1])
stats.genpareto.pdf(Y, x[0] / 4 - 0.5, scale=x[1]), stats.genpareto.sf(Y, x[0] - 2), stats.genextreme.sf(x, 0)
SURFACE(x[0], x[1]), SURFACE.ev(2 * x, x - 1), SURFACE(x[0], x[1], dx=1, grid=False), SURFACE(x[0], T)
stats.linregress(T, Y + x[0] * T / 9).pvalue, stats.linregress(T[1:], Y[1:] ** x[0]).pvalue
np.polynomial.Polynomial.fit(T, Y ** x[0], 2)(T), np.polynomial.Chebyshev(x)(T)
linalg.cho_solve(linalg.cho_factor(M + np.diag(x)), x), linalg.cho_factor(M + np.diag(x), lower=True)[0]
linalg.solve_triangular(M * x, M), linalg.solve_triangular(M * x, x, lower=True)
statistics.mean(v * v for v in x), statistics.stdev(x), statistics.pvariance(x.tolist())
stats.rayleigh.logpdf(Y, scale=x[0]), stats.pareto.pdf(Y + 0.05, x[0]), stats.pareto.sf(Y, x[0])
stats.pareto.ppf(0.3, x[0]), stats.rayleigh.ppf(x / 4), interpolate.interpn((T, T), np.outer(Y, T), x[:2])
"""


def writes_into_copies(x):
    first, second, third = Y.copy(), np.copy(Y), 2 * Y
    first[1:4] = x
    second[second > x[0]] = x[1]
    third[x[2] > T] -= x[0] * Y[x[2] > T]
    return first + second + third


def catches_what_cannot_happen(x):
    try:
        return math.log(x[0]) / float(x[1])
    except (ValueError, ZeroDivisionError):
        return 1e9


def imports_inside(x):
    from math import cos

    from scipy.stats import norm

    return cos(x[0]) + norm.cdf(x[1])


class Base:
    def sides(self, x):
        sides = np.zeros(3)
        sides[:] = x
        return sides


@dataclasses.dataclass(frozen=True, slots=True)
class Slotted(Base):
    weights: np.ndarray

    @property
    def copy(self):
        return self.weights.copy()

    def __call__(self, x):
        weights = self.copy
        weights[0] = math.sqrt(x[0])
        return weights * Base.sides(self, x)


class MadeInTheCall(Base):
    def __init__(self, x):
        self.values = np.ones(3)
        self.values *= super().sides(x)

    def __mul__(self, other):
        return max(self.values) * other


@functools.cache
def cached_grid(size):
    return np.linspace(0, 1, size)


def expressions():
    for line in EXPRESSIONS.strip().splitlines():
        yield from map(ast.unparse, ast.parse(f"[{line}]", mode="eval").body.elts)


FUNCTIONS = {
    **{text: eval(f"lambda x: {text}", NAMES) for text in expressions()},
    **{f.__name__: f for f in (writes_into_copies, catches_what_cannot_happen, imports_inside)},
    "slots": Slotted(Y[:3]),
    "made in the call": lambda x: MadeInTheCall(x) * 2,
    "cache": lambda x: cached_grid(3) @ x,
    "arguments": functools.partial(
        lambda data, curve, x: data[x[0] > T].sum() + curve(x[1]), Y, NAMES["SPLINE"]
    ),
    "named tuple": lambda x: math.exp(Pair(*x[:2]).b),
}


def assert_compiles(problem, count=20):
    variables = Variables(problem)
    compiled = compile_problem(problem, variables, np.empty((0, variables.size)))
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, variables.size))

    def real(x):
        with np.errstate(all="ignore"):
            return np.hstack(problem.evaluate(x))

    np.testing.assert_allclose(
        compiled.program.evaluate(points), list(map(real, points)), rtol=1e-10, atol=1e-12
    )
    for x in points[:2]:
        steps = np.diag(1e-6 * (problem.upper - problem.lower))
        slopes = np.transpose([(real(x + step) - real(x - step)) / (2 * step.sum()) for step in steps])
        allowed = 1e-6 * max(np.abs(slopes).max(), 1)
        np.testing.assert_allclose(compiled.derivatives.jacobian(x), slopes, rtol=1e-5, atol=allowed)


@pytest.mark.parametrize("kind", sorted(CASES.keys() - {"branch_in_loop"}))
def test_each_kind_of_model(kind):
    assert_compiles(hyal.Problem(*CASES[kind]), count=200)


def test_a_branch_at_every_turn_of_a_loop_is_given_up_after_two_calls():
    function, bounds = CASES["branch_in_loop"]
    calls = []
    with pytest.raises(Untraceable, match="more than 64 paths"):
        assert_compiles(hyal.Problem(lambda x: calls.append(1) or function(x), bounds))
    assert len(calls) == 2


@pytest.mark.parametrize("name", FUNCTIONS)
def test_other_samples(name):
    assert_compiles(hyal.Problem(lambda x: 0, [(0.2, 3.8)] * 3, ineq=FUNCTIONS[name]))


def test_a_table_for_each_of_many_variables_takes_no_branch():
    assert_compiles(hyal.Problem(lambda x: sum(SIZES[int(v)] * k for k, v in enumerate(x)), [(0, 3.9)] * 12))


def test_an_installed_package_is_the_users_code(tmp_path, monkeypatch):
    folder = tmp_path / "site-packages"
    folder.mkdir()
    (folder / "installed_model.py").write_text(
        "import math\n"
        "def plain(x):\n    return math.exp(x[0])\n"
        "def guarded(x):\n    try:\n        return math.log(x[0])\n"
        "    except ValueError:\n        return -99.0\n"
    )
    monkeypatch.syspath_prepend(folder)
    model = __import__("installed_model")
    del sys.modules["installed_model"]
    assert_compiles(hyal.Problem(lambda x: model.plain(x), [(-1, 2)]))
    result = hyal.solve(hyal.Problem(model.guarded, [(-0.01, 2)]), seed=1, max_evals=2000)
    assert "catches exceptions" in result.evaluator_note
    assert result.fun == -99


def test_pandas_skips_a_nan_that_depends_on_x():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"t": T, "y": Y})
    assert_compiles(
        hyal.Problem(lambda x: (np.sqrt(frame["t"] - x[0]) * frame["y"]).sum(), [(-3, 1)]), count=50
    )


@pytest.mark.parametrize(
    "text",
    [
        "np.sum((frame.y - x[0] * frame.t) ** 2)",
        "np.sqrt(frame.y - x[0]).fillna(7).sum() + np.sqrt(frame - x[0]).isna().sum().sum()",
        "len(np.sqrt(frame.y - x[0]).dropna()) + (frame.y * x[1]).cumsum().iloc[-1]",
        "np.std(frame.y ** x[0]) + (frame.y * x[1]).std() + np.sqrt(frame.y - x[0]).count()",
        "np.sqrt(frame - x[0]).sum(axis=1) + (frame * x).mean().sum()",
        "frame.y[frame.t > x[0]].sum() + frame.loc[frame.t < x[0], 'y'].sum() * x[1]",
    ],
)
def test_pandas_with_gaps_in_the_data(text):
    frame = pytest.importorskip("pandas").DataFrame({"t": T, "y": GAPS})
    function = eval(f"lambda x: {text}", {"np": np, "frame": frame})
    assert_compiles(hyal.Problem(lambda x: 0, [(0.2, 3.8)] * 2, ineq=function))


def test_a_cached_property_is_searched_for_helpers():
    class Beam:
        def __init__(self, x):
            self.x = x

        @functools.cached_property
        def depth(self):
            return math.cos(self.x[0])

    assert_compiles(hyal.Problem(lambda x: Beam(x).depth, [(0, 1)]))


def test_pandas_gives_arrays_and_rows_by_x():
    pandas = pytest.importorskip("pandas")
    frame, before = pandas.DataFrame({"t": T, "y": Y}), dict(vars(pandas.Series))
    objective = lambda x: frame.y.values[frame.t.to_numpy() < x[0]].sum() + frame.y.iloc[int(x[1])] * x[0]
    assert_compiles(hyal.Problem(objective, [(0, 3.9)] * 2))
    assert all(vars(pandas.Series)[name] is method for name, method in before.items())
