"""Importing hyal, over importing scipy.optimize, each in a new interpreter. The aim is at most 1.2."""

from .common import least, unit
from .processes import printed_number


def seconds_of(statement: str) -> float:
    return printed_number(f"from time import perf_counter as now; t = now(); {statement}; print(now() - t)")


def times_scipy(statement: str) -> float:
    ours, theirs = least(lambda: seconds_of(statement), lambda: seconds_of("import scipy.optimize"))
    return ours / theirs


class Import:
    @unit("ratio")
    def track_import(self) -> float:
        return times_scipy("import hyal")

    @unit("ratio")
    def track_import_with_solve(self) -> float:
        """Most of hyal loads on first use."""
        return times_scipy("import hyal; hyal.solve")
