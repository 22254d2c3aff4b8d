"""A variable that takes one value from a catalogue."""

import math
import numbers
from collections.abc import Iterable, KeysView, Set
from typing import Any

import numpy as np

from hyal._errors import InputError
from hyal._registry.settings import brief

# A number that went through a file or a float32 still names its entry.
_SAME_NUMBER = 1e-6


class Choice:
    """A variable that takes one of the given values. Write it in a dict of bounds, in place of a pair.

    Args:
        values: numbers, such as the stock sizes of a plate, or labels, such as the names of materials.
            A label may be any object.

    Attributes:
        values: the numbers in rising order, or the labels in the order given. The problem's functions and
            `result.variables` get the value itself, and `result.x` holds its position here.
    """

    def __init__(self, values: Iterable[Any]) -> None:
        if isinstance(values, str | bytes) or not np.iterable(values):
            raise InputError(f"Choice takes a list of numbers or of labels, not {brief(values)}")
        entries = [value.item() if isinstance(value, np.generic) else value for value in values]
        if not entries:
            raise InputError("a Choice needs at least one value")
        self._numeric = all(_is_number(value) for value in entries)
        if self._numeric:
            if not all(map(math.isfinite, entries)):
                raise InputError(f"the numbers of a Choice must be finite, not {brief(entries)}")
            whole = all(isinstance(value, int) for value in entries)
            entries = sorted(entries if whole else map(float, entries))
        elif isinstance(values, Set) and not isinstance(values, KeysView):
            entries.sort(key=repr)  # a set's order changes from one process to the next
        self.values = tuple(entries)
        self._positions: dict[Any, int] = {}
        for position, value in enumerate(entries):
            if self._positions.setdefault(_key(value), position) != position:
                raise InputError(f"a Choice lists {brief(value)} twice")
        if self._numeric or all(type(value) is str for value in entries):
            self._table = np.array(entries)
        else:
            self._table = np.fromiter(entries, object, len(entries))

    def __repr__(self) -> str:
        return f"Choice({list(self.values)!r})"

    def _at(self, position: Any) -> Any:
        """The value at a position, which is a number, an array of them, or the symbol of a trace."""
        if isinstance(position, float):
            return self.values[round(position)]
        if type(position) is np.ndarray and position.dtype == float:
            return self._table[np.rint(position).astype(np.intp)]
        if self._numeric:  # straight between the entries, so that a relaxation has slopes
            value = np.interp(position, np.arange(len(self.values)), self._table)
            return as_integers(value) if self._table.dtype.kind == "i" else value
        if isinstance(position, np.ndarray):
            return self._table[[self._bisect(each) for each in position]]
        return self.values[self._bisect(position)]

    def _bisect(self, position: Any) -> int:
        """A symbol's position, found by comparisons so that a trace can follow one path for each label."""
        first, last = 0, len(self.values) - 1
        while first < last:
            middle = (first + last) // 2
            first, last = (middle + 1, last) if position > middle + 0.5 else (first, middle)
        return first

    def _position(self, what: str, value: Any) -> int:
        """Where a value stands in the catalogue. `what` names it in the error."""
        value = value.item() if isinstance(value, np.generic) else value
        if (position := self._positions.get(_key(value))) is not None:
            return position
        if self._numeric and _is_number(value):
            nearest = int(np.abs(self._table - value).argmin())
            if math.isclose(self.values[nearest], value, rel_tol=_SAME_NUMBER):
                return nearest
        raise InputError(f"{what} must be one of {brief(list(self.values))}, not {brief(value)}")


def as_integers(value: Any) -> Any:
    """A whole number as an `int`; or the same for an array of them, or for the symbols of a trace."""
    if isinstance(value, float):
        return round(value)
    if not isinstance(value, np.ndarray):
        return value.as_whole()
    if type(value) is np.ndarray and value.dtype == float:
        return np.rint(value).astype(np.int64)
    wholes = np.frompyfunc(as_integers, 1, 1)(np.asarray(value))
    return wholes.view(type(value))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _key(value: Any) -> Any:
    """What tells one value from another: the value itself, or its text if it cannot be hashed."""
    try:
        hash(value)
    except TypeError:
        return type(value), repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return value
