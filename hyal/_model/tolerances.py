"""`feasibility_tol` by name."""

from collections.abc import Mapping, Sequence

import numpy as np

from hyal._arrays import Floats
from hyal._errors import unknown
from hyal._model.names import check_name
from hyal._registry.settings import as_number


def read_named_tolerances(given: Mapping[str, object]) -> dict[str, float]:
    """A positive number for each name. Which names exist shows only once the functions have been called."""
    return {
        check_name("feasibility_tol", name): as_number(f"feasibility_tol[{name!r}]", value, 0, strict=True)
        for name, value in given.items()
    }


def tolerances_by_row(given: Mapping[str, float], rows: Sequence[str], usual: Floats) -> Floats:
    """A name stands for its row, or for all the rows of its function. Other rows keep the `usual` value."""
    tolerances = np.array(np.broadcast_to(usual, len(rows)))
    for name in sorted(given, key=len):  # so that "stress[2]" overrides "stress"
        named = [i for i, row in enumerate(rows) if row == name or row.startswith((f"{name}[", f"{name} ("))]
        if not named:
            raise unknown("constraint in feasibility_tol", name, {row.partition("[")[0] for row in rows})
        tolerances[named] = given[name]
    return tolerances
