"""Outer iterations in one kernel job are those that Python makes one by one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from plain_parts import ring

import hyal


class InPython:
    """A user's part that does what a built-in one does, which keeps the loop out of the kernels."""

    def __init__(self, part):
        self.update, self.initial = part.update, part.initial


@pytest.mark.parametrize("keep_population", [True, False])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (kind, name)
        for kind in ("inner", "lagrangian", "penalty", "multiplier")
        for name in hyal.available(kind)
    ],
)
def test_the_same_bits(kind, name, keep_population):
    config = hyal.Config(
        restarts=False, keep_population=keep_population, max_iterations=12, max_generations=8
    )
    parts = {"inner": "shade", "penalty": "balanced", "local": "none"} | {kind: name}
    penalty = hyal.make("penalty", parts.pop("penalty"))
    kernel, python = (
        hyal.solve(ring(), config=config, seed=1, penalty=part, **parts)
        for part in (penalty, InPython(penalty))
    )
    assert kernel.nfev == python.nfev and np.isfinite(kernel.history.fun).all()
    for column in ("x", "multipliers", "penalties"):
        assert_array_equal(getattr(kernel.history, column), getattr(python.history, column))
