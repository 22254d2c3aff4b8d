"""After a call, each symbol or stand-in that the function kept becomes what a real call would have kept."""

from collections import OrderedDict, deque
from collections.abc import Iterable
from types import FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from hyal._tracing.arrays import DataArray, Deferred, SymbolArray, bare, plain
from hyal._tracing.frames import is_frame, settle_frame
from hyal._tracing.indexing import ListTable, TupleTable
from hyal._tracing.python_stand_ins import StandIn
from hyal._tracing.reach import Reach
from hyal._tracing.slots import Slot, current_value
from hyal._tracing.symbols import Symbol, settle
from hyal._tracing.user_code import is_library

_INERT = frozenset((float, int, str, bytes, bool, type(None), np.float64, FunctionType, ModuleType))
# The search ends here. A symbol that it misses still acts as its number.
_MOST_OBJECTS = 200_000


class _Settler:
    """Each object is replaced once, so that what is shared or circular stays so."""

    def __init__(self, names: set[str]) -> None:
        self._names = names
        self._done: dict[int, tuple[Any, Any]] = {}
        self._pending: list[Any] = []

    def run(self, containers: Iterable[Any]) -> None:
        self._pending += containers
        while self._pending and len(self._done) < _MOST_OBJECTS:
            self._settle_inside(self._pending.pop())

    def _settled(self, value: Any) -> Any:
        if type(value) in _INERT or isinstance(value, type):
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, self._replacement(value)
        return self._done[id(value)][1]

    def _replacement(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, Symbol):
            return settle(value)
        if kind is SymbolArray or issubclass(kind, Deferred):
            return plain(value)
        if kind is DataArray:
            return bare(value)
        if issubclass(kind, StandIn | ListTable | TupleTable):
            return value.original
        if kind is tuple or (issubclass(kind, tuple) and hasattr(kind, "_make")):
            items = value if _INERT.issuperset(map(type, value)) else tuple(map(self._settled, value))
            if any(new is not old for new, old in zip(items, value, strict=True)):
                return tuple.__new__(kind, items)
        else:
            self._pending.append(value)
        return value

    def _settle_inside(self, holder: Any) -> None:
        kind = type(holder)
        if kind is FunctionType:
            self._settle_slots(holder.__globals__, self._names & holder.__globals__.keys())
            for cell in holder.__closure__ or ():
                self._settle_slots(cell, ("cell_contents",))
            self._settled((holder.__defaults__, holder.__kwdefaults__, vars(holder)))
        elif issubclass(kind, ModuleType | type):
            names = self._names & vars(holder).keys()
            self._settle_slots(holder if issubclass(kind, type) else vars(holder), names)
        elif kind is np.ndarray:
            if holder.dtype == object and holder.flags.writeable:
                for index, item in enumerate(holder.flat):
                    if isinstance(item, Symbol):
                        holder.flat[index] = settle(item)
        elif is_frame(holder):
            settle_frame(holder)
        else:
            if kind is set or issubclass(kind, dict):
                self._settle_keys(holder)
            if issubclass(kind, dict | list | deque):
                self._settle_items(holder)
            if not is_library(kind.__module__) or kind.__module__.startswith(
                ("hyal.", "types", "queue", "argparse")
            ):
                self._settled(Slot(holder, "__dict__").get())
                for base in kind.__mro__[:-1]:
                    members = [
                        name for name, item in vars(base).items() if type(item) is MemberDescriptorType
                    ]
                    self._settle_slots(holder, members)

    def _settle_keys(self, holder: Any) -> None:
        base: Any = next(base for base in (OrderedDict, dict, set) if isinstance(holder, base))
        keys = list(base.__iter__(holder))
        if all(self._settled(key) is key for key in keys):
            return
        values = [] if base is set else list(base.values(holder))
        base.clear(holder)  # All are put back, to keep their order.
        if base is set:
            holder.update(map(self._settled, keys))
        for key, value in zip(keys, values, strict=False):
            base.__setitem__(holder, self._settled(key), value)

    def _settle_items(self, holder: Any) -> None:
        base: Any = next(base for base in (dict, list, deque) if isinstance(holder, base))
        if _INERT.issuperset(map(type, dict.values(holder) if base is dict else holder)):
            return
        if type(holder) in (dict, list):
            self._settle_slots(holder, list(holder) if base is dict else range(len(holder)))
            return
        for key, item in list(dict.items(holder) if base is dict else enumerate(holder)):
            if (new := self._settled(item)) is not item:
                base.__setitem__(holder, key, new)

    def _settle_slots(self, holder: Any, keys: Iterable[Any]) -> None:
        for key in keys:
            slot = Slot(holder, key)
            value = current_value(slot)
            if (new := self._settled(value)) is not value and slot.get() is value:
                slot.set(new)


def settle_leftovers(reach: Reach) -> None:
    """Call it once the tape has closed and the names are bound as before."""
    _Settler(reach.names).run(reach.containers)
