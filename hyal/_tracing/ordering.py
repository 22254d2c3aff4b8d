"""Sorting and order statistics, as networks of minima and maxima, which take no branch."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hyal._tracing.arrays import elementwise, objects, symbolic
from hyal._tracing.formulas import FORMULAS
from hyal._tracing.symbols import Integer, Symbol, as_kind, as_number, where
from hyal._tracing.tape import recording


def _comparators(size: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge exchange (Knuth, The Art of Computer Programming, algorithm 5.2.2M)."""
    top = p = 1 << (size - 1).bit_length() >> 1
    while p:
        q, r, d = top, 0, p
        while d:
            yield from ((i, i + d) for i in range(size - d) if i & p == r)
            q, r, d = q >> 1, p, q - p
        p >>= 1


def in_order(items: list[Any]) -> list[Any]:
    """Rising, with NaN last. At a tie, each of the two keeps its own derivative."""
    items = list(map(as_number, items))
    if tape := recording():
        tape.expect(len(items) * len(items).bit_length() ** 2 // 2)
    for i, j in _comparators(len(items)):
        a, b = items[i], items[j]
        items[i], items[j] = FORMULAS["fmin"](a, b), FORMULAS["maximum"](b, a)
    return items


def _along(work: Callable[[list[Any]], Any], a: Any, axis: int | None) -> Any:
    """`work` on each line along an axis. The axes of its results come last."""
    lines = objects(a).ravel() if axis is None else np.moveaxis(objects(a), axis, -1)
    results = symbolic([work(line) for line in lines.reshape(-1, lines.shape[-1]).tolist()])
    return results.reshape(lines.shape[:-1] + results.shape[1:])[()]


def _sort(a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    return np.moveaxis(_along(in_order, a, axis), -1, axis or 0)


def _quantile(a: Any, q: Any, axis: int | None = None) -> Any:
    if np.ndim(q):
        return symbolic([_quantile(a, share, axis) for share in q])

    def of_line(line: list[Any]) -> Any:
        line, (below, part) = in_order(line), divmod(float(q) * (len(line) - 1), 1)
        low = line[int(below)]
        value = low + (line[int(below) + 1] - low) * part if part else low
        return where(np.isnan(line[-1]), np.nan, value)

    return _along(of_line, a, axis)


def _median_of_numbers(line: list[Any]) -> Any:
    """NaN is skipped. It sorts last, so the median lies in the first `count` items."""
    line = in_order([item for item in line if isinstance(item, Symbol) or item == item])
    median: Any = np.nan
    for count, last in enumerate(line, 1):
        median = where(np.isnan(last), median, (line[(count - 1) // 2] + line[count // 2]) / 2)
    return median


def _first_least(line: list[Any]) -> Any:
    best, position = line[0], 0
    for index, item in enumerate(line[1:], 1):
        better = (item < best) | (np.isnan(item) & ~np.isnan(best))
        best, position = where(better, item, best), where(better, index, position)
    return position


def _searchsorted(a: Any, v: Any, side: str = "left", sorter: None = None) -> Any:
    edges, v = symbolic(a), symbolic(v)[..., None]
    passed = edges < v if side == "left" else edges <= v
    return elementwise(lambda count: as_kind(Integer, count), passed.sum(axis=-1))


ORDERINGS: dict[str, Callable[..., Any]] = {
    "numpy.sort": _sort,
    "numpy.partition": lambda a, kth, axis=-1: _sort(a, axis),  # Its order is otherwise not specified.
    "numpy.median": lambda a, axis=None: _quantile(a, 0.5, axis),
    "numpy.nanmedian": lambda a, axis=None: _along(_median_of_numbers, a, axis),
    "numpy.quantile": _quantile,
    "numpy.percentile": lambda a, q, axis=None: _quantile(a, np.divide(q, 100), axis),
    "numpy.argmin": lambda a, axis=None: _along(_first_least, a, axis),
    "numpy.argmax": lambda a, axis=None: _along(_first_least, -(1.0 * symbolic(a)), axis),
    "numpy.searchsorted": _searchsorted,
    "numpy.digitize": lambda x, bins, right=False: _searchsorted(bins, x, "left" if right else "right"),
}
