"""Constrained global optimization: evolutionary searches inside an Augmented Lagrangian loop."""

import importlib
from typing import TYPE_CHECKING, Any

from hyal._errors import HyalError, InputError
from hyal._model.choice import Choice
from hyal._model.problem import KnownOptimum, Problem
from hyal._registry.names import available, make, register

__version__ = "0.1.0"

# These load on first use, so that a worker process that only calls a user's function starts quickly.
_LAZY = {
    "solve": "_api.solve",
    "Optimizer": "_api.optimizer",
    "minimize": "_api.minimize",
    "check": "_api.check",
    "read_nl": "_ampl.model",
    "read_journal": "_api.read_journal",
    "show_config": "_api.show_config",
    "Config": "_registry.config",
    "Result": "_model.result",
    "Status": "_model.result",
    "PSO": "_inner.published",
    "DE": "_inner.published",
    "SGA": "_inner.published",
    "CEM": "_inner.published",
    "SHADE": "_inner.adaptive",
    "CMAES": "_inner.adaptive",
}
_SUBMODULES = ("plot", "study")

if TYPE_CHECKING:
    from hyal import plot, study
    from hyal._ampl.model import read_nl
    from hyal._api.check import check
    from hyal._api.minimize import minimize
    from hyal._api.optimizer import Optimizer
    from hyal._api.read_journal import read_journal
    from hyal._api.show_config import show_config
    from hyal._api.solve import solve
    from hyal._inner.adaptive import CMAES, SHADE
    from hyal._inner.published import CEM, DE, PSO, SGA
    from hyal._model.result import Result, Status
    from hyal._registry.config import Config

__all__ = [
    "CEM",
    "CMAES",
    "DE",
    "PSO",
    "SGA",
    "SHADE",
    "Choice",
    "Config",
    "HyalError",
    "InputError",
    "KnownOptimum",
    "Optimizer",
    "Problem",
    "Result",
    "Status",
    "available",
    "check",
    "make",
    "minimize",
    "plot",
    "read_journal",
    "read_nl",
    "register",
    "show_config",
    "solve",
    "study",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"hyal.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'hyal' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"hyal.{_LAZY[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
