"""Symbols in pandas' series and frames, which hold them as columns of objects."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hyal._tracing.arrays import SymbolArray, objects, plain, symbolic
from hyal._tracing.indexing import decided
from hyal._tracing.symbols import Symbol
from hyal._tracing.tape import Unsupported

# pandas skips NaN, but cannot see one that a symbol stands for.
REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum": np.nansum,
    "prod": np.nanprod,
    "mean": np.nanmean,
    "median": np.nanmedian,
    "max": np.nanmax,
    "min": np.nanmin,
    "var": partial(np.nanvar, ddof=1),
    "std": partial(np.nanstd, ddof=1),
    "count": lambda values, axis: np.count_nonzero(~np.isnan(values), axis),
}
# These look for NaN too, and are shown it at the cost of a branch for each symbol that may be one.
SEEKING_GAPS = frozenset(
    (
        *("isna", "isnull", "notna", "notnull", "fillna", "dropna", "ffill", "bfill"),
        *("cumsum", "cumprod", "cummax", "cummin", "groupby"),
    )
)


def is_frame(value: Any) -> bool:
    """Whether it is a series or a frame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and issubclass(type(value), pandas.Series | pandas.DataFrame)


def _holds_symbols(series: Any) -> bool:
    return series.dtype == object and any(isinstance(item, Symbol) for item in series)


def _numbers(series: Any) -> Any:
    return plain(symbolic(series.to_numpy()))


def settle_frame(frame: Any) -> None:
    """Turn its symbols into numbers, in place. Their tape has closed."""
    if frame.ndim == 2:
        for position in np.flatnonzero(frame.dtypes == object).tolist():  # noqa: E721
            if _holds_symbols(column := frame.iloc[:, position]):
                frame.isetitem(position, _numbers(column))
    elif _holds_symbols(frame):
        # No public method changes a series' type in place.
        frame._update_inplace(sys.modules["pandas"].Series(_numbers(frame), frame.index))


def show_gaps(frame: Any) -> None:
    """Put NaN itself, in place, wherever a symbol stands for it on this path."""

    def is_gap(item: Any) -> bool:
        return isinstance(item, Symbol) and bool(np.isnan(item))  # type: ignore[call-overload]

    if any(map(is_gap, frame.to_numpy().flat)):
        frame._update_inplace(frame.map(lambda item: np.nan if is_gap(item) else item))


def as_key(key: Any) -> Any:
    """An index or a mask as numbers, at the cost of branches."""
    if type(key) is tuple:
        return tuple(map(as_key, key))
    if is_frame(key) and key.ndim == 1 and _holds_symbols(key):
        return type(key)(as_key(symbolic(key.to_numpy())), key.index)
    return plain(decided(key)) if isinstance(key, Symbol | SymbolArray) else key


def reduced(name: str, frame: Any, axis: Any = 0, **options: Any) -> Any:
    """`np.sum(series)` comes here too, with NumPy's own options left empty."""
    if options.pop("skipna", True) is not True:
        raise Unsupported("only a reduction that skips NaN is traced")
    options = {key: option for key, option in options.items() if option is not None}
    axis = {"index": 0, "columns": 1}.get(axis, axis)
    result = REDUCTIONS[name](symbolic(frame.to_numpy()), axis=axis, **options)
    if frame.ndim == 1 or axis is None:
        return result
    return sys.modules["pandas"].Series(objects(result), frame.axes[1 - axis])
