"""Places that hold a value, and its replacement during a call. Several threads may trace at once."""

import os
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

# What an empty slot holds. It is a string, so that nothing looks inside it.
MISSING: Any = "<missing>"


class Slot(NamedTuple):
    """An item of a list or a dictionary, or an attribute of anything else."""

    holder: Any
    key: Any

    def get(self) -> Any:
        holder, key = self
        try:
            if type(holder) in (dict, list):
                return holder[key]
            if isinstance(holder, type | ModuleType):
                return vars(holder)[key]
            return object.__getattribute__(holder, key)
        except (LookupError, AttributeError, ValueError):  # The last is an empty cell's.
            return MISSING

    def set(self, value: Any) -> None:
        holder, key = self
        if type(holder) in (dict, list):
            holder[key] = value
        elif isinstance(holder, type):
            type.__setattr__(holder, key, value)
        else:
            object.__setattr__(holder, key, value)


@dataclass
class _Replacement:
    """`users` counts the calls that need it. `added` is true for a global that hides a built-in."""

    original: Any
    stand_in: Any
    added: bool
    users: int = 1


_replaced: dict[tuple[int, Any], _Replacement] = {}
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def current_value(slot: Slot) -> Any:
    """What a slot holds, or would hold if no other thread were tracing."""
    with _lock:
        value, replacement = slot.get(), _replaced.get((id(slot.holder), slot.key))
    return replacement.original if replacement and value is replacement.stand_in else value


def replace(changes: Iterable[tuple[Slot, Any, Any]], done: list[Slot]) -> None:
    """Put each stand-in in its slot, if that still holds the original, and add the slot to `done`."""
    with _lock:
        for slot, original, stand_in in changes:
            key = id(slot.holder), slot.key
            if key in _replaced:
                _replaced[key].users += 1
                done.append(slot)
            elif slot.get() is original:
                _replaced[key] = _Replacement(original, stand_in, original is MISSING)
                done.append(slot)
                try:
                    slot.set(stand_in)
                except (TypeError, AttributeError):  # A compiled class, or a member that is read-only.
                    continue


def restore(done: list[Slot]) -> None:
    """Undo `replace`, except where the user's code has since stored something else."""
    with _lock:
        while done:
            slot = done.pop()
            key = id(slot.holder), slot.key
            replacement = _replaced[key]
            replacement.users -= 1
            if not replacement.users:
                del _replaced[key]
                if slot.get() is not replacement.stand_in:
                    continue
                if replacement.added:
                    del slot.holder[slot.key]
                else:
                    slot.set(replacement.original)
