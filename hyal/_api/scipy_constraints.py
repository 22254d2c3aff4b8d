"""SciPy's forms of constraint, as pieces."""

import difflib
import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from hyal._api.scipy_functions import with_args
from hyal._arrays import Flags, Floats
from hyal._errors import InputError, unknown, warn
from hyal._model.functions import Piece
from hyal._model.inputs import as_floats, faulty_interval
from hyal._model.named_functions import jac_of_vector, of_vector
from hyal._model.names import Names, check_name
from hyal._registry.settings import as_choice

_OBJECTS = (NonlinearConstraint, LinearConstraint, Bounds)
_DICT_KEYS = ("type", "fun", "jac", "args")


def read_constraints(constraints: Any, names: Names) -> list[Piece]:
    """One piece for each constraint: there may be none, one, any iterable of them, or a dict by name."""
    if constraints is None:
        return []
    if isinstance(constraints, Mapping) and _is_by_name(constraints):
        return [
            replace(_read(f"constraints[{name!r}]", constraint, names), names=check_name("constraints", name))
            for name, constraint in constraints.items()
        ]
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        return [_read("the constraint", constraints, names)]
    return [_read(f"constraints[{i}]", constraint, names) for i, constraint in enumerate(constraints)]


def _is_by_name(constraints: Mapping[Any, Any]) -> bool:
    """Whether a dict holds constraints. One that is itself a constraint has text for its type."""
    return not any(isinstance(value, str) for value in constraints.values()) and not callable(
        constraints.get("fun")
    )


def _read(label: str, constraint: Any, names: Names) -> Piece:
    if isinstance(constraint, Mapping):
        return _from_dict(label, constraint, names)
    if isinstance(constraint, _OBJECTS):
        return _from_object(label, constraint, names)
    raise InputError(
        f'{label} must be a dict such as {{"type": "ineq", "fun": g}}, a NonlinearConstraint, '
        f"a LinearConstraint or a Bounds, not {type(constraint).__name__}"
    )


def _from_dict(label: str, constraint: Mapping[str, Any], names: Names) -> Piece:
    for key in constraint:
        # Scripts keep labels under keys of their own, so only a likely misspelling is refused.
        near = difflib.get_close_matches(str(key).lower(), _DICT_KEYS, cutoff=0.8)
        if near and near[0] not in constraint:
            raise unknown(f"key of {label}", key, _DICT_KEYS)
    kind = as_choice(f"the type of {label}", constraint.get("type"), ("eq", "ineq"))
    function, jac, args = (
        _function(label, constraint.get("fun")),
        constraint.get("jac"),
        constraint.get("args"),
    )
    args = () if args is None else tuple(args) if isinstance(args, tuple | list | np.ndarray) else (args,)
    jac = jac_of_vector(with_args(jac, args), names) if callable(jac) else None
    return Piece(
        label, of_vector(with_args(function, args), names), 0.0, 0.0 if kind == "eq" else np.inf, jac
    )


def _from_object(label: str, constraint: Any, names: Names) -> Piece:
    variables = names.size
    lower, upper = _limits(label, constraint)
    if np.any(np.logical_and(np.ravel(constraint.keep_feasible), lower < upper)):
        warn(
            f"keep_feasible of {label} is ignored: hyal also evaluates points that violate constraints, "
            "though never points outside the bounds. Return NaN where a function has no value"
        )
    if isinstance(constraint, NonlinearConstraint):
        jac = jac_of_vector(constraint.jac, names) if callable(constraint.jac) else None
        return Piece(label, of_vector(_function(label, constraint.fun), names), lower, upper, jac)
    if isinstance(constraint, Bounds):
        if lower.size not in (1, variables):
            raise InputError(f"{label} has {lower.size} limits, but there are {variables} variables")
        _refuse_choices(label, np.broadcast_to(np.isfinite(lower) | np.isfinite(upper), variables), names)
        return Piece(label, lambda x: x, lower, upper, lambda x: np.eye(variables), linear=True)
    matrix = _matrix(label, constraint.A, variables)
    _refuse_choices(label, np.ravel(abs(matrix).sum(axis=0)) > 0, names)
    product = functools.partial(_sparse_product if sparse.issparse(matrix) else np.matmul, matrix)
    return Piece(label, product, lower, upper, lambda x: matrix, linear=True)


def _refuse_choices(label: str, used: Flags, names: Names) -> None:
    """A linear constraint acts on the vector, where a choice is a position and not its value."""
    for i in names.choices:
        if used[i]:
            raise InputError(
                f"{label} is linear in {names.entries[i]!r}, which is a Choice; write a NonlinearConstraint"
            )


def _function(label: str, function: Any) -> Callable[..., Any]:
    if not callable(function):
        raise InputError(f"the fun of {label} must be a function of x, not {function!r}")
    return function


def _limits(label: str, constraint: Any) -> tuple[Floats, Floats]:
    lower, upper = (
        as_floats(f"the limits of {label}", [side if limit is None else limit for limit in np.ravel(limits)])
        for limits, side in ((constraint.lb, -np.inf), (constraint.ub, np.inf))
    )
    if lower.size != upper.size and 1 not in (lower.size, upper.size):
        raise InputError(f"{label} has {lower.size} lower limits, but {upper.size} upper limits")
    lower, upper = np.broadcast_arrays(lower, upper)
    if found := faulty_interval(lower, upper, open_side="inf"):
        i, fault = found
        raise InputError(f"the limits of {label}, ({lower[i]:g}, {upper[i]:g}) in row {i}, {fault}")
    return lower.copy(), upper.copy()


def _matrix(label: str, given: Any, variables: int) -> Any:
    if sparse.issparse(given):
        matrix = sparse.csr_array(given.reshape(1, -1) if given.ndim == 1 else given)
        matrix.data = entries = as_floats(f"the matrix of {label}", matrix.data)
    else:
        matrix = entries = as_floats(f"the matrix of {label}", np.atleast_2d(given))
    if matrix.shape[1] != variables:
        raise InputError(f"{label} has {matrix.shape[1]} columns, but there are {variables} variables")
    if not np.isfinite(entries).all():
        raise InputError(f"the matrix of {label} holds NaN or inf")
    return matrix


def _sparse_product(matrix: Any, x: Any) -> Any:
    if type(x) is np.ndarray and x.dtype == float:
        return matrix @ x
    # SciPy's sparse products take numbers only, and a trace passes symbols.
    entries, columns = matrix.data.tolist(), matrix.indices.tolist()
    return [
        sum((entries[k] * x[columns[k]] for k in range(start, end)), 0.0 * x[0])
        for start, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]
