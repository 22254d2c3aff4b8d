"""Indexing by what depends on x: masks, and tables looked up by an integer."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._tracing.arrays import (
    DataArray,
    Deferred,
    SymbolArray,
    elementwise,
    keep_traceable,
    live_tape,
    objects,
    plain,
    symbolic,
)
from hyal._tracing.selections import Selection
from hyal._tracing.symbols import (
    WHOLES,
    Bool,
    Condition,
    Float,
    Integer,
    Symbol,
    as_kind,
    as_number,
    checked,
    is_live,
    is_truth,
    where,
)
from hyal._tracing.tape import Tape, Unsupported

WRITES_INTO_DATA = "it writes into an array that outlives the call; write into a copy of it instead"
_WRITES_INTO_INTEGERS = "it writes x into an array of integers or truth values; make that an array of floats"
_SIMPLE = (int, slice)


def get_item(array: Any, key: Any) -> Any:
    if type(key) not in _SIMPLE:
        if tape := live_tape(key):
            try:
                return _symbolic_item(tape, array, key)
            except Unsupported:
                key = decided(key)
        key = plain(key)
    item = np.ndarray.__getitem__(array, key)
    if type(item) is float:
        return np.float64(item)
    if type(item) is DataArray and not np.may_share_memory(item, array):
        return keep_traceable(np.asarray(item))
    return item


def _symbolic_item(tape: Tape, array: Any, key: Any) -> Any:
    if _is_mask(key, array):
        tape.expect(array.size)
        return Selection(tape, symbolic(objects(array).flatten()), symbolic(objects(key).flatten()))
    keys = key if type(key) is tuple else (key,)
    if all(type(part) in WHOLES or type(part) is slice for part in keys) and len(keys) <= array.ndim:
        tape.expect(array.size)
        item = _entry(objects(array), keys)
        first = item.flat[0] if isinstance(item, np.ndarray) and item.size else item
        checked(first, lambda: np.asarray(array)[plain(key)])
        return item
    if any(type(part) is slice or part is None or part is ... for part in keys):
        raise Unsupported("a slice beside an array of indices")
    indices = np.broadcast_arrays(*map(objects, keys))
    if not all(WHOLES.issuperset(map(type, part.flat)) for part in indices):
        raise Unsupported("a mask of some axes")
    items = [get_item(array, parts) for parts in zip(*(part.flat for part in indices), strict=True)]
    return symbolic(items).reshape(indices[0].shape + array.shape[len(keys) :])


def _entry(table: Any, keys: tuple[Any, ...]) -> Any:
    for axis, index in enumerate(keys):
        if is_live(index):
            size = table.shape[axis]
            rows = [_entry(table, (*keys[:axis], k, *keys[axis + 1 :])) for k in range(size)]
            return lookup(rows, index)
    return table[keys]


def lookup(rows: list[Any], index: Any) -> Any:
    """`rows[index]`, for rows that are numbers or arrays of one shape. It is NaN where Python would raise."""
    if not rows:
        raise Unsupported("an empty table")
    choose = np.frompyfunc(where, 3, 1)
    position = where(index < 0, index + len(rows), index)

    def among(low: int, high: int) -> Any:
        if high - low == 1:
            return objects(rows[low])
        middle = (low + high) // 2
        return objects(choose(objects(position < middle), among(low, middle), among(middle, high)))

    inside = (position >= 0) & (position < len(rows))
    guard = np.frompyfunc(lambda item: as_kind(_kind_of(item), where(inside, item, np.nan)), 1, 1)
    return symbolic(guard(among(0, len(rows))))[()]


def _kind_of(item: Any) -> type[Symbol]:
    return Integer if type(item) in WHOLES else Condition if is_truth(item) else Symbol


def set_item(array: Any, key: Any, value: Any) -> None:
    if type(array) is DataArray:
        if tape := live_tape((key, value)):
            tape.refuse(WRITES_INTO_DATA if array.dtype.kind in "fc" else _WRITES_INTO_INTEGERS, exact=True)
        np.asarray(array)[plain(key)] = plain(value)
        return
    if type(key) not in _SIMPLE:
        if live_tape(key):
            if _is_mask(key, array) and _assigned_by_mask(array, key, value):
                return
            key = decided(key)
        key = plain(key)
    if type(value) is not Symbol:
        value = _stored(value, np.ndarray.__getitem__(array, key))
    np.ndarray.__setitem__(array, key, value)


def _stored(value: Any, present: Any) -> Any:
    """A value as the type of the elements that it replaces."""
    if isinstance(value, Deferred):
        value = value.resolved()
    if isinstance(value, np.ndarray | list | tuple):
        # An array of objects would hold a small array as one element, where one of floats unpacks it.
        return objects(value) if isinstance(present, np.ndarray) else objects(value).item()
    if isinstance(present, np.ndarray):
        present = present.item(0) if present.size else 0.0
    if isinstance(present, complex) and type(value) in (int, float, np.float64):
        return complex(value)
    floats = type(present) in (Symbol, Float, float, np.float64)
    return (
        as_number(value) if floats and type(value) in (Integer, Condition, Bool, Float, int, bool) else value
    )


def _assigned_by_mask(array: SymbolArray, mask: Any, value: Any) -> bool:
    if type(value) is Selection:
        if not value.has_mask(mask):
            return False
        value = value.values.reshape(array.shape)
    elif np.ndim(value):
        return False
    try:
        np.asarray(array)[...] = elementwise(where, mask, value, array)
    except Unsupported:
        return False
    return True


def _is_mask(key: Any, array: Any) -> bool:
    return isinstance(key, np.ndarray) and key.shape == array.shape and all(map(is_truth, objects(key).flat))


def decided(key: Any) -> Any:
    """The key, after a branch on each of its symbols, so that its numbers are right all along this path."""
    for part in key if type(key) is tuple else (key,):
        for item in objects(part).flat if live_tape(part) else ():
            if isinstance(item, Symbol):
                bool(item) if is_truth(item) else int(item)  # type: ignore[call-overload]
    return key


def _table_item(table: Any, key: Any) -> Any:
    original = table.original
    if type(key) is Integer and not key.tape.closed:
        try:
            item = lookup(objects(original).tolist(), key)
        except (Unsupported, ValueError):  # Its rows are not all numbers of one shape.
            return original[key]
        checked(item, operator.getitem, original, key)
        return as_kind(Float, item) if type(item) is Symbol and type(original[0]) is float else item
    return original[key]


class TupleTable(tuple[Any, ...]):
    """A tuple of numbers that an integer symbol can index."""

    original: Any
    __getitem__ = _table_item


class ListTable(list[Any]):
    """A list of numbers that an integer symbol can index. A change to it is made to the original."""

    original: Any
    __getitem__ = _table_item


def _forwarded(name: str) -> Callable[..., Any]:
    def method(self: ListTable, *args: Any, **options: Any) -> Any:
        result = getattr(self.original, name)(*args, **options)
        list.__setitem__(self, slice(None), self.original)
        return self if result is self.original else result

    return method


for _name in (
    *("append", "extend", "insert", "pop", "remove", "clear", "sort", "reverse"),
    *("__setitem__", "__delitem__", "__iadd__", "__imul__"),
):
    setattr(ListTable, _name, _forwarded(_name))


def as_table(values: list[Any] | tuple[Any, ...]) -> Any:
    table: Any = (ListTable if type(values) is list else TupleTable)(values)
    table.original = values
    return table
