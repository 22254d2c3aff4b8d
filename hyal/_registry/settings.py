"""Frozen, validated settings that know which of their values were given."""

import dataclasses
import math
import numbers
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, Self, dataclass_transform

import numpy as np

from hyal._errors import InputError, unknown
from hyal._registry.settings_help import document, interval


def brief(value: object) -> str:
    """A value as it is shown in a one-line message."""
    return " ".join(reprlib.repr(value).split())


def _is_finite(value: numbers.Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # an integer too large for a double
        return False


def as_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """`value` as a finite float in [low, high]; `strict` leaves `low` out."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
        raise InputError(f"{name} must be a finite number, not {brief(value)}")
    number = float(value)
    if number < low or (strict and number == low):
        raise InputError(f"{name} must be {'above' if strict else 'at least'} {low:g}, not {value!r}")
    if number > high:
        raise InputError(f"{name} must be at most {high:g}, not {value!r}")
    return number


def as_count(name: str, value: Any, low: float = 1, high: float = math.inf) -> int:
    """`value` as an int in [low, high]. A whole float such as 1e5 counts."""
    if not as_number(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def as_flag(name: str, value: object) -> bool:
    """`value` as a bool, refusing the likes of "no", which Python would call true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def as_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    if not isinstance(value, str) or value.strip().lower() not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value.strip().lower()


def _field(default: Any, allowed: str, convert: Any, *limits: Any, **options: Any) -> Any:
    def check(name: str, value: object) -> Any:
        return None if value is None and default is None else convert(name, value, *limits, **options)

    return dataclasses.field(default=default, metadata={"check": check, "range": allowed})


def number(default: float | None, low: float = -math.inf, high: float = math.inf) -> Any:
    """A real setting."""
    return _field(default, interval("A number", low, high), as_number, low, high)


def positive(default: float | None, high: float = math.inf) -> Any:
    """A real setting above zero."""
    return _field(default, interval("A number", 0, high, strict=True), as_number, 0, high, strict=True)


def count(default: int | None, low: float = 1, high: float = math.inf) -> Any:
    """A whole-number setting."""
    return _field(default, interval("A whole number", low, high), as_count, low, high)


def flag(default: bool) -> Any:
    """A yes-or-no setting."""
    return _field(default, "True or False", as_flag)


def choice(default: str, *others: str) -> Any:
    """A setting that is one of a few words."""
    return _field(default, " or ".join(map(repr, (default, *others))), as_choice, (default, *others))


def declared(default: Any, allowed: str) -> Any:
    """A setting that its class checks itself. `allowed` is its range, in words."""
    return dataclasses.field(default=default, metadata={"range": allowed})


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Settings:
    """Subclasses become frozen keyword-only dataclasses whose fields check themselves.

    A subclass's docstring gives the meaning of each setting under "Args:"; see `settings_help`.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        document(cls)

    def __new__(cls, *unnamed: Any, **given: Any) -> Self:
        names = [field.name for field in dataclasses.fields(cls)] if given or unnamed else []  # type: ignore[arg-type]
        if unnamed:
            raise InputError(
                f"{cls.__name__} takes its settings by name: {', '.join(names) or 'it has none'}"
            )
        for name in given:
            if name not in names:
                raise unknown(f"{cls.__name__} setting", name, names)
        self = super().__new__(cls)
        self.__dict__["_given"] = tuple(given)
        return self

    def __post_init__(self) -> None:
        fields = self.__dataclass_fields__  # type: ignore[attr-defined]
        for name, value in given(self).items():
            if check := fields[name].metadata.get("check"):
                self.__dict__[name] = check(name, value)


def given(settings: Settings) -> dict[str, Any]:
    """The values that were set by hand."""
    return {name: getattr(settings, name) for name in settings.__dict__["_given"]}


def filled(part: Any, defaults: Mapping[str, Any]) -> Any:
    """`part` with its unset values taken from `defaults`. Other objects come back as they are."""
    if not isinstance(part, Settings) or not defaults:
        return part
    return type(part)(**{**defaults, **given(part)})
