"""The names of a problem's variables, and the map between a dict of them and the vector that solvers see.

The names of the constraints' rows are `Layout.names`, since they depend on the sizes of the outputs.
"""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError, unknown
from hyal._model.choice import Choice, as_integers
from hyal._model.inputs import as_floats, read_starts
from hyal._registry.settings import brief


@dataclass(frozen=True)
class Variable:
    """A number, an array or a choice, which lies in the vector from `start` on, in C order."""

    name: str
    start: int
    shape: tuple[int, ...] = ()
    choice: Choice | None = None
    integer: bool = False  # in every entry

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))

    def entries(self) -> list[str]:
        """A name for each of its numbers."""
        if not self.shape:
            return [self.name]
        return [f"{self.name}[{', '.join(map(str, index))}]" for index in np.ndindex(self.shape)]

    def read(self, x: Any) -> Any:
        """Its value in x, which is one point, points as columns, or the symbols of a trace."""
        value = x[self.span].reshape(self.shape + x.shape[1:]) if self.shape else x[self.start]
        if not self.integer:
            return value
        return as_integers(value) if self.choice is None else self.choice._at(value)

    def numbers(self, what: str, value: Any) -> Any:
        """The inverse of `read`, at one point. One number stands for all the entries of an array."""
        what = f"{what}[{self.name!r}]"
        if self.choice is not None:
            return self.choice._position(what, value)
        array = as_floats(what, value)
        if array.shape != self.shape and array.size != 1:
            raise InputError(f"{what} has shape {array.shape}, but its bounds have shape {self.shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{what} must be finite, not {brief(value)}")
        return array.ravel()


class Names:
    """What a problem's variables are called. Every problem has one, as `problem._names`.

    Attributes:
        size: the length of the vector.
        variables: the named variables in the vector's order; empty if they are merely x[0], x[1], ...
        keyed: whether the problem's functions take a dict, and not the vector.
    """

    def __init__(self, size: int, variables: Sequence[Variable] = (), *, keyed: bool = False) -> None:
        self.size, self.variables, self.keyed = size, tuple(variables), keyed
        self._keys = tuple(variable.name for variable in self.variables)
        self._all_plain = not any(variable.shape or variable.integer for variable in self.variables)
        if self.variables and len(set(self.entries)) < size:
            raise InputError(f"two variables are called {repeated(self.entries)!r}")

    @classmethod
    def of_entries(cls, entries: Sequence[str]) -> Self:
        """For functions that take a vector whose entries have names, as in a model file."""
        return cls(len(entries), [Variable(name, start) for start, name in enumerate(entries)])

    @cached_property
    def entries(self) -> list[str]:
        """A name for each number of the vector, such as "radius", "feet[0, 2]" or "x[3]"."""
        if not self.variables:
            return [f"x[{i}]" for i in range(self.size)]
        return [entry for variable in self.variables for entry in variable.entries()]

    @cached_property
    def choices(self) -> dict[int, Choice]:
        """The choices, by their place in the vector."""
        return {each.start: each.choice for each in self.variables if each.choice is not None}

    def argument(self, x: Any) -> dict[str, Any]:
        """The dict that a function gets for x. Its arrays are views of x, and its numbers are NumPy's."""
        if self._all_plain:
            return {key: x[i] for i, key in enumerate(self._keys)}
        return {variable.name: variable.read(x) for variable in self.variables}

    def to_dict(self, x: Floats) -> dict[str, Any]:
        """One point by name, in Python's numbers and new arrays."""
        if self._all_plain:
            return dict(zip(self.entries, x.tolist(), strict=True))
        values = self.argument(x.copy())
        return {name: float(value) if type(value) is np.float64 else value for name, value in values.items()}

    def to_user(self, x: Floats) -> Any:
        """A copy of one point in the form that the problem's functions take: a dict, or the vector."""
        return self.to_dict(x) if self.keyed else x.copy()

    def to_vector(self, point: Any, what: str = "x") -> Floats:
        """A new vector from one point, given by name or as a vector. `what` names it in errors."""
        if self._is_by_name(point):
            return self._gather(dict(point), what)
        x = as_floats(what, point)
        if x.size != self.size or not np.isfinite(x).all():
            form = "a dict of the variables, or " if self.keyed else ""
            raise InputError(
                f"{what} must be {form}one point of {self.size} numbers, all finite, not {brief(point)}"
            )
        x = x.ravel()
        for i, choice in self.choices.items():
            if x[i] not in range(len(choice.values)):
                raise InputError(
                    f"in a vector, {self.entries[i]!r} is a position in its Choice, from 0 to "
                    f"{len(choice.values) - 1}, not {x[i]:g}; give {what} as a dict to use the values"
                )
        return x

    def starts(self, x0: Any) -> Floats:
        """One starting point a row, from one point or a list of them."""
        if self._is_by_name(x0):
            return self.to_vector(x0, "x0")[None]
        if isinstance(x0, list | tuple) and any(map(self._is_by_name, x0)):
            return np.array([self.to_vector(point, f"x0[{i}]") for i, point in enumerate(x0)])
        starts = read_starts(x0, self.size)
        return np.array([self.to_vector(x, "x0") for x in starts]) if self.choices else starts

    def columns(self, points: Floats, taken: Container[str] = ()) -> dict[str, np.ndarray]:
        """One column for each entry, with a choice as its value. A name in `taken` gets "x." before it."""
        columns, own = {}, set(self.entries)
        for i, (name, column) in enumerate(zip(self.entries, points.T.copy(), strict=True)):
            heading = name
            while heading in taken or (heading != name and heading in own):
                heading = f"x.{heading}"
            columns[heading] = self.choices[i]._at(column) if i in self.choices else column
        return columns

    def _is_by_name(self, point: Any) -> bool:
        """Whether this is a dict or, for named variables, a row of a table with text for its index."""
        if isinstance(point, Mapping):
            return True
        is_row = bool(self.variables) and hasattr(point, "keys") and np.ndim(point) == 1
        return is_row and any(key in self._keys for key in point.keys())  # noqa: SIM118 (a Series iterates values)

    def _gather(self, point: dict[str, Any], what: str) -> Floats:
        variables = self.variables or [Variable(name, i) for i, name in enumerate(self.entries)]
        known = {variable.name for variable in variables}
        for name in point:
            if name in known:
                continue
            if not self.variables:
                raise InputError(f"{what} names {name!r}, but only a dict of bounds gives variables names")
            raise unknown(f"variable in {what}", name, known)
        if missing := [variable.name for variable in variables if variable.name not in point]:
            raise InputError(f"{what} has no value for {brief(missing)[1:-1]}")
        x = np.empty(self.size)
        for variable in variables:
            x[variable.span] = variable.numbers(what, point[variable.name])
        return x


def repeated(names: Sequence[str]) -> str | None:
    """The first name that occurs a second time."""
    first: dict[str, int] = {}
    return next((name for i, name in enumerate(names) if first.setdefault(name, i) != i), None)


def check_name(what: str, name: object) -> str:
    """A key of a user's dict, as the name of a variable or a constraint."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"each key of {what} must be a name, as text, not {brief(name)}")
    return name
