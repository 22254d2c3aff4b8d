"""The methods through which NumPy hands over to symbols and their arrays.

They need the modules that are built on those two classes, so they are attached here, on import.
"""

from typing import Any

import numpy as np

from hyal._tracing.arrays import SymbolArray, objects, plain, wrap
from hyal._tracing.formulas import FORMULAS
from hyal._tracing.routines import apply_routine
from hyal._tracing.symbols import Symbol, is_live
from hyal._tracing.ufuncs import apply_ufunc


def _array_ufunc(self: object, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    return apply_ufunc(ufunc, method, inputs, options)


def _array_function(self: object, function: Any, types: Any, args: Any, options: Any) -> Any:
    return apply_routine(function, args, options)


def _define_array_method(name: str) -> None:
    def method(self: Symbol, *args: Any, **options: Any) -> Any:
        result = getattr(wrap(objects(self)) if is_live(self) else plain(self), name)(*args, **options)
        return result[()] if isinstance(result, np.ndarray) and result.ndim == 0 else result

    setattr(Symbol, name, method)


for _class in (Symbol, SymbolArray):
    for _name, _hook in (("__array_ufunc__", _array_ufunc), ("__array_function__", _array_function)):
        setattr(_class, _name, _hook)
# A NumPy scalar has the methods of an array.
for _name in (
    *("all", "any", "astype", "clip", "conj", "copy", "flatten", "item", "max", "mean", "min", "prod"),
    *("ravel", "reshape", "round", "squeeze", "sum", "tolist"),
):
    _define_array_method(_name)
# On an ordinary array of objects, such as np.array([x[0], x[1]]), np.sin calls each element's sin().
for _name, _formula in FORMULAS.items():
    if not hasattr(Symbol, _name):
        setattr(Symbol, _name, lambda self, *others, formula=_formula: formula(self, *others))
