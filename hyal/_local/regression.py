"""Quadratic models of every output, fitted by weighted least squares to the points around a centre."""

import functools

import numpy as np
from scipy.linalg.lapack import dposv

from hyal._arrays import Floats, Indices

# Above this many variables the cross terms are left out: a fit with them costs n^6.
_FULL_QUADRATIC = 20
# A fit uses the nearest points: this many for each coefficient, and a few more.
_POINTS_PER_TERM, _MORE_POINTS = 4, 150
# A change this many times the usual one is a jump to a value that stands for failure.
_OUTLIER = 300.0
# Where the points leave a coefficient open, these weights hold it at the last fit's value.
_RIDGE_LINEAR, _RIDGE_QUADRATIC = 1e-9, 1e-6
_IN_REGION = 0.1  # the weight of a point at nearly two radii
_CLOSE = 0.1  # in radii: a nearer point's change is mostly noise, so its rate is taken over this distance
_TYPICAL_PART = 3  # the typical rate is that one such part up, so that most points may be failures
_LEAST_SPARE = 1e-9  # keeps the misfit finite where the fit uses up every point


@functools.lru_cache(maxsize=16)
def _pairs(size: int) -> tuple[Indices, Indices]:
    first, second = np.triu_indices(size) if size <= _FULL_QUADRATIC else (np.arange(size),) * 2
    return first, second


def term_count(size: int) -> int:
    """The number of coefficients of a model in this many variables."""
    return 1 + size + len(_pairs(size)[0])


def _terms(steps: Floats) -> Floats:
    first, second = _pairs(steps.shape[1])
    return np.concatenate([np.ones((len(steps), 1)), steps, steps[:, first] * steps[:, second]], axis=1)


class Quadratics:
    """row(s) = value + slopes @ s + s @ curvatures @ s / 2, for a step s from the centre in radii.

    A point at d radii has its residual weighted by 1 / (1 + d^4), which falls faster than its error grows.

    Args:
        steps, changes: each point's step from the centre, and its row less the centre's.
        usual: for each output, a change that is never an outlier.
        prior: the `curvatures` to keep where the points say nothing, as `second_order` of an earlier fit.
    """

    def __init__(self, steps: Floats, changes: Floats, usual: Floats, prior: Floats | None) -> None:
        size = steps.shape[1]
        distances = np.abs(steps).max(axis=1)
        count = term_count(size)
        if len(steps) > (most := _POINTS_PER_TERM * count + _MORE_POINTS):
            nearest = np.argpartition(distances, most)[:most]
            steps, changes, distances = steps[nearest], changes[nearest], distances[nearest]
        rates = np.abs(changes) / (_CLOSE + distances + distances**2)[:, None]
        rank = len(rates) // _TYPICAL_PART
        typical = np.partition(rates, rank, axis=0)[rank]
        self._weights = (rates <= _OUTLIER * np.maximum(typical, usual)).all(axis=1) / (1 + distances**4)
        self._design = _terms(steps) * self._weights[:, None]
        self._targets = np.where(self._weights[:, None] > 0, changes, 0.0) * self._weights[:, None]
        self._normal = self._design.T @ self._design
        ridge = np.where(np.arange(count) <= size, _RIDGE_LINEAR, _RIDGE_QUADRATIC)
        self._normal[np.diag_indices(count)] += ridge
        wanted = self._design.T @ self._targets
        if prior is not None:
            wanted[1 + size :] += _RIDGE_QUADRATIC * prior
        _, self._coefficients, failed = dposv(self._normal, wanted)
        if failed or not np.isfinite(self._coefficients).all():
            raise np.linalg.LinAlgError("the regression overflowed")
        self.offset = self._coefficients[0]  # the models' row at the centre, less the one observed there
        self.slopes = self._coefficients[1 : 1 + size].T.copy()
        self.second_order = self._coefficients[1 + size :]
        first, second = _pairs(size)
        self.curvatures = np.zeros((changes.shape[1], size, size))
        self.curvatures[:, first, second] = self.second_order.T
        self.curvatures[:, second, first] += self.second_order.T

    def change(self, step: Floats) -> Floats:
        """The models' change over a step."""
        return (self.slopes + 0.5 * (self.curvatures @ step)) @ step

    def jacobian(self, step: Floats) -> Floats:
        return self.slopes + self.curvatures @ step

    def variation(self) -> Floats:
        """About how much each model changes within one radius."""
        return np.abs(self._coefficients[1:]).sum(axis=0)

    def span(self) -> float:
        """The range of f's model over the points in the region. Fitting noise alone leaves it small."""
        inside = self._weights > _IN_REGION
        values = self._design[inside] @ self._coefficients[:, 0] / self._weights[inside]
        return float(np.ptp(values)) if len(values) else 0.0

    def errors(self) -> tuple[Floats, float, float]:
        """Each output's root mean square residual; the points beyond those that the fit uses up, by weight;
        and the standard error of `offset` under noise of size 1."""
        spread = dposv(self._normal, self._design.T)[1]
        leverages = np.einsum("ij,ji->i", self._design, spread)
        spare = float(self._weights**2 @ (1 - leverages))
        residuals = self._design @ self._coefficients - self._targets
        misfit = np.sqrt(np.square(residuals).sum(axis=0) / max(spare, _LEAST_SPARE))
        return misfit, spare, float(np.linalg.norm(spread[0] * self._weights))
