"""Compare solvers: run problems x solvers x starts, and read the results back."""

from hyal._study.driver import run
from hyal._study.results import Study, load

__all__ = ["Study", "load", "run"]
