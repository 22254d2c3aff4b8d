"""The front door for SciPy scripts."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds

from hyal._api.scipy_constraints import read_constraints
from hyal._api.scipy_functions import read_callback, read_objective
from hyal._api.scipy_result import ScipyProblem
from hyal._api.solve import solve
from hyal._errors import InputError, unknown
from hyal._model.functions import Functions
from hyal._model.inputs import read_bounds
from hyal._model.result import Result
from hyal._registry.config import Config, resolve
from hyal._registry.settings import as_count, as_flag, as_number

_OF_PROBLEM = ("integrality", "vectorized", "on_error", "noise", "name")
_OF_SOLVE = tuple(name for name in inspect.signature(solve).parameters if name != "problem")
_SPELLINGS = {"rng": "seed", "maxfev": "max_evals", "maxfun": "max_evals", "disp": "progress"}
_READ_HERE = ("maxiter", "ftol", "polish", "compile")
# These cannot change what a user gets.
_IGNORED = ("hess", "hessp", "updating", "iprint")
_ADVICE = {
    "method": "leave it out, or name a local solver with local=",
    "popsize": "leave it out, or write inner=hyal.SHADE(population=...) with the whole population's size",
    "strategy": 'leave it out, or name a search, as in inner="de"',
    "mutation": "leave it out, or give a search with its own settings, as in inner=hyal.DE(...)",
    "recombination": "leave it out, or give a search with its own settings, as in inner=hyal.DE(...)",
    "init": "leave it out, or give starting points as the rows of x0",
    "atol": "tol is the convergence tolerance, and feasibility_tol that of the constraints",
    "eps": "leave it out; hyal chooses its finite-difference steps from the bounds",
}


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    jac: Callable[..., Any] | bool | str | None = None,
    callback: Callable[..., Any] | None = None,
    compile: bool | Literal["auto"] = False,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Minimize `fun(x, *args)` globally, with SciPy's arguments, objects and signs.

    It also serves as `scipy.optimize.minimize(..., method=hyal.minimize)`.

    Args:
        fun, x0, args, bounds, jac, callback: as in SciPy. Either x0 or bounds may be left out. With a dict
            of bounds, as for `Problem`, the functions get a dict in place of x.
        constraints: dicts, where "ineq" means `fun(x) >= 0`, or `NonlinearConstraint`,
            `LinearConstraint` and `Bounds` objects; one, an iterable of them, or a dict of them by name.
        compile: as for `Problem`, but off unless asked for.
        options: more keywords, as a dict.
        keywords: `integrality`, `vectorized`, `on_error`, `noise` and `name` of `Problem`; those of `solve`;
            and SciPy's `rng`, `maxfev`, `disp`, `polish`, `maxiter` (a cap on `nit`) and `ftol`.

    Returns:
        What `solve` returns; `multipliers` in SLSQP's order and sign; `jac`, the gradient at x, NaN where
        the run took none; and `njev`, the calls of the `jac` that was given.
    """
    settings = _read_keywords(keywords, options)
    if bounds is None and _looks_like_bounds(x0):
        raise InputError(
            "the second argument is x0, but this looks like bounds: write minimize(fun, bounds=...); "
            "if these are starting points, add bounds=[(None, None)] * 2"
        )
    compile = settings.pop("compile", compile)
    of_problem = {name: settings.pop(name) for name in _OF_PROBLEM if name in settings}
    problem = ScipyProblem(fun, _for_each_variable(bounds, x0), x0=x0, compile=compile, **of_problem)
    names = problem._names
    objective, gradient = read_objective(fun, args, jac, names, problem.vectorized)
    first = replace(problem._functions.pieces[0], function=objective, jac=gradient)
    problem._functions = Functions((first, *read_constraints(constraints, names)))
    return solve(problem, callback=read_callback(callback, names.to_user), **settings)


def _read_keywords(keywords: dict[str, Any], options: Any) -> dict[str, Any]:
    """The keywords of `Problem` and `solve`, from those and SciPy's spellings."""
    if not isinstance(options, Mapping | None):
        raise InputError(f"options must be a dict, not {options!r}")
    known = {*_OF_PROBLEM, *_OF_SOLVE, *_SPELLINGS, *_IGNORED, *_READ_HERE} - {"x0", "callback"}
    settings: dict[str, Any] = {}
    spelt: dict[str, str] = {}
    for word, value in [*keywords.items(), *(options or {}).items()]:
        if value is None or word in _IGNORED:  # SciPy passes None for each parameter that was left out
            continue
        if word in _ADVICE:
            raise InputError(f"hyal.minimize has no {word}: {_ADVICE[word]}")
        if word not in known:
            raise unknown("keyword of hyal.minimize", word, known)
        name = _SPELLINGS.get(word, word)
        if name in spelt:
            raise InputError(f"{spelt[name]} and {word} set the same thing; give one of them")
        settings[name], spelt[name] = bool(value) if word == "disp" else value, word
    if not as_flag("polish", settings.pop("polish", True)):
        settings.setdefault("local", "none")
    if "ftol" in settings:  # as in SciPy, the option overrides tol
        settings["tol"] = as_number("ftol", settings.pop("ftol"), 0)
    if "maxiter" in settings:
        cap = as_count("maxiter", settings.pop("maxiter"), 0)
        settings["config"] = Config(extends=resolve(settings.get("config", "default")), max_iterations=cap)
    return settings


def _for_each_variable(bounds: Any, x0: Any) -> Any:
    """As in SciPy, one pair of bounds serves all the variables of x0."""
    if x0 is None or not isinstance(bounds, list | tuple | np.ndarray):
        return bounds
    pair = np.array(bounds, dtype=object)
    is_one_pair = pair.shape in ((2,), (1, 2)) and not any(map(np.iterable, pair.flat))
    return Bounds(*read_bounds([pair.ravel()], None)) if is_one_pair else bounds


def _looks_like_bounds(x0: Any) -> bool:
    """differential_evolution takes the bounds where minimize takes x0."""
    return isinstance(x0, Bounds) or np.array(x0, dtype=object).shape[1:] == (2,)
