"""A search put together but not yet run, for testing its pieces one at a time."""

from time import perf_counter

import numpy as np

import hyal
from hyal._api.request import read_request
from hyal._api.session import Session
from hyal._evaluation.black_box import BlackBox
from hyal._local.outcome import LocalEnd
from hyal._model.contracts import REQUIRED
from hyal._model.result import KKT


def assembled(problem, watch=None, **keywords):
    request = read_request(problem, perf_counter(), **{**dict.fromkeys(REQUIRED), "seed": 0, **keywords})
    note = "compile=False" if problem.compile is False else ""
    search = Session(problem, request, BlackBox(problem, seed=request.seed), note).search
    search.context.evaluator, search.calls._watch = search.calls, watch
    return search


def opened(objective=lambda x: x[0], ineq=lambda x: x[0] - 5, **keywords):
    """A black box of one variable in [-9, 9], evaluated at -1 and 1."""
    search = assembled(hyal.Problem(objective, [(-9, 9)], ineq=ineq, compile=False), **keywords)
    search.calls.evaluate(column(-1, 1))
    return search


def column(*values):
    return np.array(values, float)[:, None]


def end_at(x, f, g=-1.0, certified=True, multiplier=0.0, tolerance=1e-6):
    """The end of a local solve on such a problem."""
    point, row, multipliers = np.array([x], float), np.array([f, g], float), np.array([multiplier])
    return LocalEnd(point, row, multipliers, KKT(0, 0, 0), True, certified, np.array([tolerance]))
