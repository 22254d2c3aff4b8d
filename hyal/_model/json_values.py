"""Strict JSON from NumPy values."""

import dataclasses
import enum
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """`value` in lists, dicts, numbers and text. NaN and inf, which JSON lacks, become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, enum.Enum):
        return value.name.lower()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def plain_label(label: Any) -> Any:
    """The value of a choice as it is written to a file: itself if JSON has such a value, or else its text."""
    if isinstance(label, enum.Enum):
        return label.name
    if label is None or isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    text = getattr(label, "__name__", None) or str(label)
    return type(label).__name__ if " at 0x" in text else text  # an address differs from run to run
