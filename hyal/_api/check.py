"""hyal.check: whether a component keeps its contract."""

from collections.abc import Callable
from typing import Any

from hyal._api.checks.inner import check_inner
from hyal._api.checks.local import check_local
from hyal._api.checks.problem import check_problem
from hyal._api.checks.rules import Broken, call
from hyal._api.checks.strategies import check_lagrangian, check_multiplier, check_penalty
from hyal._api.parts import read_method, read_part, read_problem
from hyal._errors import InputError, unknown
from hyal._model.contracts import REQUIRED
from hyal._registry.config import PARTS, resolve
from hyal._registry.names import KINDS

_PART_CHECKS: dict[str, Callable[[Any], None]] = {
    "inner": check_inner,
    "lagrangian": check_lagrangian,
    "penalty": check_penalty,
    "multiplier": check_multiplier,
    "local": check_local,
}


def check(kind: str, component: Any) -> None:
    """Try a component on small cases, and return only if it keeps the contract of its kind.

    Args:
        kind: "problem", "inner", "lagrangian", "penalty", "multiplier", "local" or "config".
        component: a name, a class, a function that returns the component, or the component itself.

    Raises:
        InputError: names the first rule that is broken. If the component raised, that is its `__cause__`.
    """
    known = str(kind).strip().lower()
    if known not in KINDS:
        raise unknown("kind", kind, KINDS)
    try:
        made = component
        if _is_factory(known, component):
            made = call("it must be possible to make it with no settings", component)
        if known == "problem":
            check_problem(read_problem(made))
        elif known == "config":
            _check_config(made)
        else:
            _PART_CHECKS[known](read_part(resolve("default"), known, made))
    except Broken as broken:
        raise InputError(
            f"the {known} {_label(component)} breaks its contract: {broken}"
        ) from broken.__cause__


def _is_factory(kind: str, component: Any) -> bool:
    finished = kind in REQUIRED and hasattr(component, REQUIRED[kind][0])
    return isinstance(component, type) or (callable(component) and not finished)


def _label(component: Any) -> str:
    if isinstance(component, str):
        return repr(component)
    return str(
        getattr(component, "__name__", None) or getattr(component, "name", None) or type(component).__name__
    )


def _check_config(config: Any) -> None:
    method = read_method(config, **dict.fromkeys(PARTS))
    for kind in PARTS:
        for part in method.inners if kind == "inner" else [getattr(method, kind)]:
            if part is not None:
                check(kind, part)
