"""From what a user passes for a problem, a configuration or a part, to the thing itself."""

from typing import Any

from hyal._errors import InputError
from hyal._lagrangian.loop import Method
from hyal._local.choice import NoLocal
from hyal._model.contracts import REQUIRED
from hyal._model.problem import Problem
from hyal._registry import names
from hyal._registry.config import Config, make_part, resolve
from hyal._registry.settings import as_number


def read_problem(problem: Any) -> Problem:
    """The problem that a name or an object stands for."""
    made = names.make("problem", problem) if isinstance(problem, str) else problem
    if not isinstance(made, Problem):
        hint = "; a plain function goes to hyal.Problem or hyal.minimize" if callable(made) else ""
        raise InputError(f"the problem must be a hyal.Problem or a registered name, not {made!r}{hint}")
    return made


def read_part(config: Config, kind: str, part: Any) -> Any:
    """The component that a name, a class or an object stands for."""
    made = make_part(config, kind, part)
    for attribute in REQUIRED[kind]:
        if not hasattr(made, attribute):
            raise InputError(f"{kind} must be a name or an object with {attribute!r}, not {made!r}")
    if kind == "penalty":
        as_number("a penalty's initial", made.initial, 0, strict=True)
    return made


def read_method(config: Any, **chosen: Any) -> Method:
    """The configuration, with the parts that were chosen in place of its own."""
    config = resolve(config)
    wanted = {kind: getattr(config, kind) if part is None else part for kind, part in chosen.items()}
    inners = wanted.pop("inner")
    inners = inners if isinstance(inners, list | tuple) and inners else [inners]
    parts = {kind: read_part(config, kind, part) for kind, part in wanted.items()}
    if isinstance(parts["local"], NoLocal):
        parts["local"] = None
    return Method(config, tuple(read_part(config, "inner", inner) for inner in inners), **parts)
