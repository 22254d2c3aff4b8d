"""The common distributions of `scipy.stats`, from their textbook densities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hyal._tracing.arrays import elementwise, symbolic
from hyal._tracing.special import LOG_ROOT_TWO_PI, SPECIAL_FORMULAS
from hyal._tracing.symbols import as_number, where
from hyal._tracing.tape import Unsupported

Formula = Callable[..., Any]
gammaln, betaln, xlogy, xlog1py, ndtr, log_ndtr, ndtri, expit, logit = (
    SPECIAL_FORMULAS[name]
    for name in ("gammaln", "betaln", "xlogy", "xlog1py", "ndtr", "log_ndtr", "ndtri", "expit", "logit")
)


@dataclass(frozen=True)
class _Family:
    """Formulas of the standardized variable and the shapes, which hold between `low` and `high`.

    Shapes must be positive, unless `valid` says otherwise.
    """

    logpdf: Formula
    cdf: Formula | None = None
    sf: Formula | None = None
    ppf: Formula | None = None
    logcdf: Formula | None = None
    logsf: Formula | None = None
    low: float = -np.inf
    high: float = np.inf
    valid: Formula | None = None


def _from_hazard(logpdf: Formula, hazard: Formula, ppf: Formula) -> _Family:
    """A lifetime, whose chance of survival is exp(-hazard)."""
    cdf, sf = lambda *z: -np.expm1(-hazard(*z)), lambda *z: np.exp(-hazard(*z))
    return _Family(logpdf, cdf, sf, ppf, logsf=lambda *z: -hazard(*z), low=0)


def _symmetric(logpdf: Formula, cdf: Formula, ppf: Formula, logcdf: Formula | None = None) -> _Family:
    return _Family(logpdf, cdf, lambda z: cdf(-z), ppf, logcdf, logcdf and (lambda z: logcdf(-z)))


def _gamma(z: Any, a: Any) -> Any:
    return xlogy(a - 1, z) - z - gammaln(a)


def _reduced(z: Any, c: Any) -> Any:
    """log(1 + c z) / c, the variable of the extreme-value laws. It is infinite past their range."""
    return where(c == 0, z - c * z * z / 2, np.log1p(np.maximum(c * z, -1.0)) / c)


def _binomial(k: Any, n: Any, p: Any) -> Any:
    ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    return where(k > n, -np.inf, ways + xlogy(k, p) + xlog1py(n - k, -p))


_FAMILIES = {
    "norm": _symmetric(lambda z: -0.5 * z * z - LOG_ROOT_TWO_PI, ndtr, ndtri, log_ndtr),
    "logistic": _symmetric(lambda z: -abs(z) - 2 * np.log1p(np.exp(-abs(z))), expit, logit),
    "cauchy": _symmetric(
        lambda z: -np.log(np.pi) - np.log1p(z * z),
        lambda z: np.arctan2(1.0, -z) / np.pi,
        lambda q: np.tan(np.pi * (q - 0.5)),
    ),
    "laplace": _symmetric(
        lambda z: np.log(0.5 * np.exp(-abs(z))),
        lambda z: where(z > 0, 1 - 0.5 * np.exp(-z), 0.5 * np.exp(z)),
        lambda q: where(q > 0.5, -np.log(2 - 2 * q), np.log(2 * q)),
    ),
    "lognorm": _Family(
        lambda z, s: where(z == 0, -np.inf, -0.5 * (np.log(z) / s) ** 2 - np.log(s * z) - LOG_ROOT_TWO_PI),
        lambda z, s: ndtr(np.log(z) / s),
        lambda z, s: ndtr(-np.log(z) / s),
        lambda q, s: np.exp(s * ndtri(q)),
        lambda z, s: log_ndtr(np.log(z) / s),
        lambda z, s: log_ndtr(-np.log(z) / s),
        low=0,
    ),
    "expon": _from_hazard(lambda z: -z, lambda z: z, lambda q: -np.log1p(-q)),
    "weibull_min": _from_hazard(
        lambda z, c: np.log(c) + xlogy(c - 1, z) - z**c,
        lambda z, c: z**c,
        lambda q, c: (-np.log1p(-q)) ** (1 / c),
    ),
    "rayleigh": _from_hazard(
        lambda z: np.log(z) - z * z / 2, lambda z: z * z / 2, lambda q: np.sqrt(-2 * np.log1p(-q))
    ),
    "pareto": replace(
        _from_hazard(
            lambda z, b: np.log(b) - (b + 1) * np.log(z),
            lambda z, b: b * np.log(z),
            lambda q, b: (1 - q) ** (-1 / b),
        ),
        low=1,
    ),
    "gumbel_r": _Family(
        lambda z: -z - np.exp(-z),
        lambda z: np.exp(-np.exp(-z)),
        lambda z: -np.expm1(-np.exp(-z)),
        lambda q: -np.log(-np.log(q)),
        lambda z: -np.exp(-z),
    ),
    "genextreme": _Family(
        lambda z, c: where(c * z >= 1, -np.inf, (c - 1) * _reduced(z, -c) - np.exp(-_reduced(z, -c))),
        lambda z, c: np.exp(-np.exp(-_reduced(z, -c))),
        lambda z, c: -np.expm1(-np.exp(-_reduced(z, -c))),
        valid=lambda c: np.isfinite(c),
    ),
    "genpareto": _Family(
        lambda z, c: where(c * z <= -1, -np.inf, -(c + 1) * _reduced(z, c)),
        lambda z, c: -np.expm1(-_reduced(z, c)),
        lambda z, c: np.exp(-_reduced(z, c)),
        low=0,
        valid=lambda c: np.isfinite(c),
    ),
    "skewnorm": _Family(
        lambda z, a: np.log(2) - z * z / 2 - LOG_ROOT_TWO_PI + log_ndtr(a * z), valid=lambda a: np.isfinite(a)
    ),
    "uniform": _Family(lambda z: 0.0, lambda z: z, lambda z: 1 - z, lambda q: q, low=0, high=1),
    "gamma": _Family(_gamma, low=0),
    "chi2": _Family(lambda z, df: _gamma(z / 2, df / 2) - np.log(2), low=0),
    "beta": _Family(lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z) - betaln(a, b), low=0, high=1),
    "t": _Family(lambda z, df: -betaln(df / 2, 0.5) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(z * z / df)),
    "poisson": _Family(lambda k, mu: xlogy(k, mu) - gammaln(k + 1) - mu, low=0, valid=lambda mu: mu >= 0),
    "binom": _Family(_binomial, low=0, valid=lambda n, p: (n >= 0) & (p >= 0) & (p <= 1)),
    "bernoulli": _Family(lambda k, p: _binomial(k, 1.0, p), low=0, valid=lambda p: (p >= 0) & (p <= 1)),
    "nbinom": _Family(
        lambda k, n, p: gammaln(n + k) - gammaln(k + 1) - gammaln(n) + n * np.log(p) + xlog1py(k, -p),
        low=0,
        valid=lambda n, p: (n > 0) & (p > 0) & (p <= 1),
    ),
}


def _standard(family: _Family, method: str, z: Any, shapes: list[Any]) -> Any:
    """`method` is "logpdf", "cdf", "sf", "logcdf" or "logsf"."""
    formula = getattr(family, method)
    if formula is None and method.startswith("log"):
        return np.log(_standard(family, method[3:], z, shapes))
    if formula is None:
        raise Unsupported(f"this distribution has no formula for its {method}")
    ends = {"logpdf": (-np.inf, -np.inf), "cdf": (0.0, 1.0), "logcdf": (-np.inf, 0.0)}
    below, above = ends.get(method) or ends[method.replace("sf", "cdf")][::-1]
    value = formula(z, *shapes)
    value = where(z < family.low, below, value) if family.low > -np.inf else value
    return where(z > family.high, above, value) if family.high < np.inf else value


def _element(family: _Family, method: str, *operands: Any) -> Any:
    x, loc, scale, *shapes = map(as_number, operands)
    if method in ("ppf", "isf"):
        if family.ppf is None:
            raise Unsupported("this distribution has no formula for its quantiles")
        value = loc + scale * family.ppf(x if method == "ppf" else 1 - x, *shapes)
        value = where((x < 0) | (x > 1), np.nan, value)
    elif method.endswith(("pdf", "pmf")):
        value = _standard(family, "logpdf", (x - loc) / scale, shapes) - np.log(scale)
        if method.endswith("pmf"):
            value = where(x - loc == np.floor(x - loc), value, -np.inf)
        value = value if method.startswith("log") else np.exp(value)
    else:
        value = _standard(family, method, (x - loc) / scale, shapes)
    for valid in (
        [scale > 0, family.valid(*shapes)] if family.valid else [size > 0 for size in (scale, *shapes)]
    ):
        value = where(valid, value, np.nan)
    return value


def _method(method: str, distribution: Any, x: Any, *args: Any, **options: Any) -> Any:
    family = _FAMILIES.get(distribution.name)
    if family is None or not type(distribution).__module__.startswith("scipy."):
        raise Unsupported("this distribution has no formulas")
    names = [*(distribution.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, args, strict=False)) | options
    *shapes, loc, scale = (given[name] for name in names)
    return elementwise(partial(_element, family, method), x, loc, scale, *shapes)


def _multivariate_logpdf(distribution: Any, x: Any, mean: Any = None, cov: Any = 1.0) -> Any:
    cov = symbolic(cov)
    size = len(cov) if mean is None else np.size(mean)
    gaps = (symbolic(x) - (0.0 if mean is None else mean)).reshape(-1, size)
    factor = np.linalg.cholesky(cov if cov.ndim == 2 else np.eye(size) * cov)
    squares = (symbolic(np.linalg.solve(factor, gaps.T)) ** 2).sum(axis=0)
    return (-0.5 * squares - np.log(np.diag(factor)).sum() - size * LOG_ROOT_TWO_PI).squeeze()[()]


def _multivariate_pdf(*args: Any, **options: Any) -> Any:
    return np.exp(_multivariate_logpdf(*args, **options))


DISTRIBUTIONS: dict[str, Formula] = {
    f"scipy.{kind}.{method}": partial(_method, method)
    for kind, methods in {
        "rv_continuous": ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"),
        "rv_discrete": ("pmf", "logpmf"),
    }.items()
    for method in methods
}
DISTRIBUTIONS["scipy.multivariate_normal_gen.logpdf"] = _multivariate_logpdf
DISTRIBUTIONS["scipy.multivariate_normal_gen.pdf"] = _multivariate_pdf
DISTRIBUTIONS["scipy.multivariate_normal_frozen.logpdf"] = lambda of, x: _multivariate_logpdf(
    of, x, of.mean, of.cov
)
DISTRIBUTIONS["scipy.multivariate_normal_frozen.pdf"] = lambda of, x: _multivariate_pdf(
    of, x, of.mean, of.cov
)
