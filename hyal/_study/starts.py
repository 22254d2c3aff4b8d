"""Where each run starts. Run k's start and seed depend on k, never on how many runs there are."""

import numpy as np
from scipy.special import ndtr, ndtri

from hyal._arrays import Floats
from hyal._baselines.box import finite_box
from hyal._model.problem import Problem

SIDE = 10
SIGMA = 0.25  # of the Gaussian, as a share of each variable's range
_CORNERS = [(0, 0), (1, 1), (0, 1), (1, 0)]
_SHIFT = np.array([0.7548776662466927, 0.5698402909980532])  # Roberts's R2 sequence: 1/g, 1/g^2; g^3 = g + 1


def run_seed(seed: int, run: int) -> int:
    """The seed that every solver gets in this run."""
    return int(np.random.SeedSequence([seed, run]).generate_state(1)[0])


def start(problem: Problem, layout: str, seed: int, run: int) -> Floats:
    """A uniform point, or the paper's: a grid in two variables, otherwise a Gaussian cut at the bounds."""
    lower, upper = finite_box(problem)
    share = np.random.default_rng([seed, run, 1]).random(lower.size)
    if layout == "paper" and lower.size == 2:
        share = _grid(run)
    elif layout == "paper":
        tail = ndtr(-0.5 / SIGMA)
        share = 0.5 + SIGMA * ndtri(tail + (1 - 2 * tail) * share)
    x = np.clip(lower + share * (upper - lower), lower, upper)
    return np.where(problem.integrality, np.rint(x), x)


def _grid(run: int) -> Floats:
    """A 10 x 10 grid from bound to bound, and for each further hundred runs a shifted one inside them.

    Each 25 runs visit every 2 x 2 block of the grid once, and each 5 visit every row and column of blocks.
    """
    hundred, rest = divmod(run, SIDE**2)
    lap, rest = divmod(rest, 25)
    diagonal, step = divmod(rest, 5)
    column = (2 * step + 1) % 5
    row = (2 * column + diagonal + 4) % 5
    cell = 2 * np.array([column, row]) + _CORNERS[(lap + column + 2 * row) % 4]
    return (cell + (hundred * _SHIFT) % 1) / SIDE if hundred else cell / (SIDE - 1)
