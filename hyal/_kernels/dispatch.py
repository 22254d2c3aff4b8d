"""Choose the kernels for this processor."""

import importlib
import importlib.util
import os
from types import ModuleType
from typing import TYPE_CHECKING

from hyal._errors import InputError
from hyal._kernels.cpu import instruction_sets


def _usable() -> list[str]:
    return [name for name in instruction_sets() if importlib.util.find_spec(f"hyal._kernels.{name}")]


def variants() -> dict[str, ModuleType]:
    """Every build of the kernels that this processor can run, widest first."""
    return {name: importlib.import_module(f"hyal._kernels.{name}") for name in _usable()}


def _choose() -> str:
    usable = _usable()
    name = os.environ.get("HYAL_INSTRUCTION_SET", "").strip().lower() or usable[0]
    if name not in usable:
        raise InputError(f"HYAL_INSTRUCTION_SET is {name!r}, but this machine runs only {', '.join(usable)}")
    return name


INSTRUCTION_SET = _choose()

if TYPE_CHECKING:
    import hyal._kernels.baseline as kernels
else:
    kernels = importlib.import_module(f"hyal._kernels.{INSTRUCTION_SET}")

__all__ = ["INSTRUCTION_SET", "kernels", "variants"]
