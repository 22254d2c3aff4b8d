"""`values[mask]`, where the mask depends on x. All elements are kept, and a reduction skips the others."""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from hyal._tracing.arrays import Deferred, live_tape, objects, plain, symbolic
from hyal._tracing.symbols import Integer, Symbol, as_kind
from hyal._tracing.tape import Tape

# What an element that is not selected counts as.
_NEUTRAL = {"sum": 0.0, "prod": 1.0, "max": -np.inf, "min": np.inf, "any": False, "all": True, "norm": 0.0}
_REDUCTIONS = (*_NEUTRAL, "mean", "var", "std")


class Selection(Deferred, NDArrayOperatorsMixin):
    """The elements of the vector `values` where `mask` holds."""

    ndim = 1

    def __init__(self, tape: Tape, values: Any, mask: Any) -> None:
        self.tape, self.values, self.mask = tape, values, mask
        self._array: Any = None

    def resolved(self) -> Any:
        if self._array is None:
            self._array = self.values[np.array([bool(chosen) for chosen in objects(self.mask)], bool)]
        return plain(self._array) if self.tape.closed else self._array

    @property
    def is_deferred(self) -> bool:
        return self._array is None and not self.tape.closed

    @property
    def size(self) -> Any:
        return as_kind(Integer, self.mask.sum()) if self.is_deferred else self.resolved().size

    def has_mask(self, mask: Any) -> bool:
        return self.is_deferred and (mask is self.mask or _nodes(mask) == _nodes(self.mask))

    def reduced(self, name: str) -> Any:
        if name in _NEUTRAL:
            self.tape.may_raise |= name in ("max", "min")
            reduce = np.linalg.norm if name == "norm" else getattr(np, name)
            return reduce(np.where(self.mask, self.values, _NEUTRAL[name]))
        mean = self.reduced("sum") / self.mask.sum()
        if name == "mean":
            return mean
        variance = ((self - mean) ** 2).reduced("mean")
        return variance if name == "var" else np.sqrt(variance)

    def _aligned(self, operands: Any) -> list[Any] | None:
        """The operands over all the elements, if each is a scalar or is selected by the same mask."""
        if all(
            self.has_mask(v.mask) and v.is_deferred if type(v) is Selection else np.ndim(v) == 0
            for v in operands
        ):
            return [v.values if type(v) is Selection else v for v in operands]
        return None

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (target,) = options.get("out", (self,))[:1]
        simple = method == "__call__" and ufunc.nout == 1 and target is self and options.keys() <= {"out"}
        if simple and (aligned := self._aligned(inputs)):
            if ufunc is np.matmul:
                return (inputs[0] * inputs[1]).reduced("sum")
            values = symbolic(ufunc(*aligned))
            if not options:
                result = Selection(self.tape, values, self.mask)
                return result if result.is_deferred else result.resolved()
            self.values = values
            return self
        if "out" in options:
            options["out"] = tuple(map(_writable, options["out"]))
        return getattr(ufunc, method)(*_resolved(inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__.removeprefix("a") if function in (np.amax, np.amin) else function.__name__
        if not options and (aligned := self._aligned(args)):
            if name in _REDUCTIONS and len(args) == 1:
                return self.reduced(name)
            if name == "dot" and all(type(arg) is Selection for arg in args):
                return args[0] @ args[1]
            if name in ("where", "clip") and len(args) == 3:
                return Selection(self.tape, symbolic(function(*aligned)), self.mask)
        return function(*_resolved(args), **{key: _resolved(value) for key, value in options.items()})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in _REDUCTIONS and name != "norm":
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        return getattr(self.resolved(), name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        array = self.resolved()
        return np.asarray(array if live_tape(array) else plain(array), dtype)

    def __setitem__(self, key: Any, value: Any) -> None:
        _writable(self)[key] = value


def _nodes(mask: Any) -> list[Any]:
    return [(item.node,) if isinstance(item, Symbol) else item for item in objects(mask).flat]


def _resolved(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_resolved, value))
    return value.resolved() if type(value) is Selection else value


def _writable(value: Any) -> Any:
    if type(value) is not Selection:
        return value
    value.resolved()
    return value._array


for _name in ("len", "iter", "getitem", "bool", "repr", "str", "contains", "reduce_ex"):
    setattr(
        Selection,
        f"__{_name}__",
        lambda self, *args, name=f"__{_name}__": getattr(self.resolved(), name)(*args),
    )
