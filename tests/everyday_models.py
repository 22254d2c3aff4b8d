"""Everyday ways to write a model, one sample of each kind, with its bounds."""

import abc
import math

import numpy as np
from scipy import interpolate, special, stats
from scipy.spatial import distance

TIMES = np.linspace(0.25, 6.0, 24)
READINGS = 3.0 * np.exp(-0.6 * TIMES) + 0.4 + 0.03 * np.sin(17.0 * TIMES)
LIFETIMES = 0.5 + (np.arange(1, 31) * 0.618 % 1.0) ** 2 * 6.0
RETURNS = 0.01 + 0.04 * np.sin(np.outer(np.arange(1, 22), [1.3, 2.9, 4.1]))


def residuals(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - READINGS


DECAY = [(0.5, 6.0), (0.05, 3.0), (-1.0, 2.0)]


# The math module.
def math_module(x):
    angle, speed = x
    reach = speed**2 * math.sin(2 * angle) / 9.81
    return (reach - 55.0) ** 2 + math.hypot(speed * math.cos(angle), 3.0) + math.pow(speed, 1.2)


# float() of a value.
def float_call(p):
    return float(np.sqrt(np.mean(residuals(p) ** 2)))


# Python's max, min, any and all.
def builtin_max(x):
    made, bought = x
    return 4 * made + 0.05 * made**2 + 7 * bought + 30 * max(0, 60 - made - bought) ** 2


# A check of the arguments that never fires within the bounds.
def guard(p):
    if p[0] <= 0 or p[1] <= 0:
        return 1e10
    return np.sum(residuals(p) ** 2)


# A few branches that are really taken.
def branch(x):
    order, reserve = x
    if order < 100:
        price = 5.0
    elif order < 400:
        price = 4.6
    else:
        price = 4.4
    return 1000 * price + 9e4 / order + 0.8 * (order / 2 + reserve) + 900 / (1 + reserve)


# A branch at every turn of a loop, so that paths cannot be listed.
def branch_in_loop(x):
    charge, bill = 4.0, 0.0
    for hour, power in enumerate(x):
        if power > 0:
            charge += 0.92 * power
        else:
            charge += power / 0.92
        bill += (2 + np.sin(hour / 2)) * power + 0.1 * (charge - 4) ** 2
    return bill


# Selecting with a mask.
def mask(weights):
    gains = RETURNS @ weights
    return np.sum(gains[gains < 0] ** 2) - 0.05 * gains.mean()


# Writing into an array that comes from the data.
def in_place(p):
    left = READINGS.copy()
    left -= p[0] * np.exp(-p[1] * TIMES)
    left -= p[2]
    return left @ left


# np.zeros in a class that derives from ABC, calls super(), or is made during the call.
class Design(abc.ABC):
    @abc.abstractmethod
    def excess(self, x): ...

    def cost(self, x):
        return x[0] * x[1] + 100 * np.sum(np.maximum(self.excess(x), 0) ** 2)


class Joist(Design):
    def excess(self, x):
        over = np.zeros(2)
        over[0] = 6 / (x[0] * x[1] ** 2) - 1
        over[1] = x[1] / x[0] - 4
        return over


# Small linear systems.
def linear_solve(areas):
    stiffness = np.zeros((2, 2))
    for area, angle in zip(areas, (0.8, 1.6, 2.3), strict=True):
        along = np.array([np.cos(angle), np.sin(angle)])
        stiffness += 150 * area * np.outer(along, along)
    load = np.array([12.0, -20.0])
    return np.sum(areas) + load @ np.linalg.solve(stiffness, load)


# A linear fit or solve whose matrix is constant, so that the result is linear in x.
def constant_matrix(p):
    straightened = np.log(READINGS - p[0])
    line = np.polyfit(TIMES, straightened, 1)
    return np.var(straightened - np.polyval(line, TIMES)) / np.var(straightened)


# scipy.stats.
def distribution(p):
    return -np.sum(stats.norm.logpdf(LIFETIMES, loc=p[0], scale=p[1]))


# scipy.special beyond erf.
def special_function(p):
    shape, scale = p
    terms = (shape - 1) * np.log(LIFETIMES) - LIFETIMES / scale - shape * np.log(scale)
    return len(LIFETIMES) * special.gammaln(shape) - np.sum(terms)


# Curves through a table.
EFFICIENCY = interpolate.interp1d([0, 10, 20, 30, 40], [0.2, 0.62, 0.81, 0.77, 0.5])


def interpolator(flows):
    return flows[0] / EFFICIENCY(flows[0]) + flows[1] / EFFICIENCY(flows[1]) + (np.sum(flows) - 45) ** 2


# Complex numbers.
OMEGA = np.logspace(0, 3, 12)
IMPEDANCE = 8 + 60 / (1 + 0.03j * OMEGA)


def complex_numbers(p):
    series, parallel, capacity = p
    model = series + parallel / (1 + 1j * OMEGA * parallel * capacity)
    return np.sum(np.abs(model - IMPEDANCE) ** 2)


# Sorting and order statistics.
def sorting(stops):
    gaps = np.diff(np.concatenate([[0.0], np.sort(stops), [10.0]]))
    return np.sum(gaps**2)


# A table indexed by a variable.
GAUGES = [1.2, 1.6, 2.0, 2.5, 3.2]


def table(x):
    wall = GAUGES[int(x[0])]
    return wall * x[1] + 900 / (wall * x[1] ** 2)


# Reductions that skip the data's gaps.
PATCHY = np.where(np.arange(24) % 7 == 3, np.nan, READINGS)


def skipping_nan(p):
    return np.nansum((p[0] * np.exp(-p[1] * TIMES) + p[2] - PATCHY) ** 2)


def distances(x):
    return np.sum(1 / (0.01 + distance.pdist(x.reshape(-1, 2))))


# A handler that turns a failure into a large value.
def handler(p):
    try:
        return np.sum(residuals(p) ** 2)
    except Exception:
        return 1e10


CASES = {
    "math_module": (math_module, [(0.1, 1.4), (5, 50)]),
    "float_call": (float_call, DECAY),
    "builtin_max": (builtin_max, [(0, 80), (0, 80)]),
    "guard": (guard, DECAY),
    "branch": (branch, [(10, 900), (0, 100)]),
    "branch_in_loop": (branch_in_loop, [(-2, 2)] * 12),
    "mask": (mask, [(0, 1)] * 3),
    "in_place": (in_place, DECAY),
    "classes": (Joist().cost, [(0.3, 3), (0.5, 6)]),
    "linear_solve": (linear_solve, [(0.1, 5)] * 3),
    "constant_matrix": (constant_matrix, [(-1, 0.4)]),
    "distribution": (distribution, [(0, 8), (0.2, 6)]),
    "special_function": (special_function, [(0.3, 8), (0.2, 6)]),
    "interpolator": (interpolator, [(0, 40)] * 2),
    "complex_numbers": (complex_numbers, [(1, 30), (10, 200), (1e-4, 2e-3)]),
    "sorting": (sorting, [(0, 10)] * 4),
    "table": (table, [(0, 4.999), (2, 30)]),
    "skipping_nan": (skipping_nan, DECAY),
    "distances": (distances, [(0, 1)] * 8),
    "handler": (handler, DECAY),
}
