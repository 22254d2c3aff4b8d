"""The contracts of Lagrangians, penalty updates and multiplier updates."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hyal._api.checks.rules import call, finite_array, require
from hyal._arrays import Floats
from hyal._model.contracts import Lagrangian, LoopState, Multiplier, Penalty

# Which constraints are equalities: both kinds, each kind alone, and no constraints.
_MIXES: tuple[list[bool], ...] = ([True, True, False, False, False], [True], [False], [])


def _first_states(penalty: float) -> Iterator[LoopState]:
    for mix in _MIXES:
        yield LoopState(
            0, np.array(mix, bool), np.zeros(len(mix)), np.full(len(mix), penalty), *np.zeros((3, len(mix)))
        )


def _course(state: LoopState, field: str, update: Callable[[LoopState], Floats]) -> None:
    """Feed an update its own results, while constraints stay violated, settle, sit at zero and go slack."""
    rng, count = np.random.default_rng(0), len(state.equality)
    levels = [np.ones(count)] * 12 + [0.2**k * rng.standard_normal(count) for k in range(-3, 17)]
    for iteration, constraints in enumerate(levels + [np.zeros(count)] * 3 + [-np.ones(count)] * 12):
        previous = state.constraints if iteration else constraints
        spread = np.abs(constraints) * rng.random(count) * (iteration % 2)
        state = replace(state, iteration=iteration, constraints=constraints, previous=previous, spread=spread)
        changes: dict[str, Any] = {field: update(state)}
        state = replace(state, **changes)


def _result(part: Any, method: str, state: LoopState, *arrays: Floats) -> Floats:
    """What a method returns, once it is seen to be a pure function that gives the right shape."""
    count, equalities = len(state.equality), int(state.equality.sum())
    length, each = (len(arrays[0]), "point") if arrays else (count, "constraint")
    rule = f"{method} must work with {equalities} equalities and {count - equalities} inequalities"
    results = []
    for _ in range(2):
        own_arrays, own_state = copy.deepcopy((arrays, state))
        returned = call(rule, getattr(part, method), *own_arrays, own_state)
        results.append(
            finite_array(method, returned, (length,), f"one number a {each}, with shape ({length},)")
        )
        pairs = zip([*arrays, *vars(state).values()], [*own_arrays, *vars(own_state).values()], strict=True)
        require(
            all(np.array_equal(*pair) for pair in pairs), f"{method} must not change the arrays it is given"
        )
    require(
        np.array_equal(results[0], results[1]),
        f"{method} must give the same result for the same state: all runs share it",
    )
    return results[0]


def check_lagrangian(form: Lagrangian) -> None:
    def value(state: LoopState, f: Floats, constraints: Floats) -> Floats:
        return _result(form, "value", state, f, constraints)

    rng = np.random.default_rng(0)
    for first in _first_states(10.0):
        count = len(first.equality)
        multipliers = np.where(first.equality, -1.0, 1.0) * rng.random(count)
        later = replace(first, iteration=3, multipliers=multipliers, penalties=1 + rng.random(count))
        f, constraints = rng.standard_normal(7), rng.standard_normal((7, count))
        for state in (first, later):
            values = value(state, f, constraints)
            alone = np.concatenate([value(state, f[[i]], constraints[[i]]) for i in range(len(f))])
            require(np.allclose(values, alone), "a point's value must not depend on the other points")
            require((value(state, f + 1, constraints) >= values).all(), "the value must not fall as f rises")
        met = value(first, np.array([0.0, 1.0]), np.zeros((2, count)))
        require(met[1] > met[0], "among feasible points, the value must rise with f")
        for violated in (np.eye(count), -np.eye(count)[first.equality]):
            if len(violated):
                require(
                    (value(first, np.zeros(len(violated)), violated) > met[0]).all(),
                    "with multipliers of zero, a violation (h != 0 or g > 0) must raise the value",
                )


def check_penalty(penalty: Penalty) -> None:
    def update(state: LoopState) -> Floats:
        penalties = _result(penalty, "update", state)
        require((penalties > 0).all(), "update must give positive penalties")
        return penalties

    for first in _first_states(float(penalty.initial)):
        _course(first, "penalties", update)


def check_multiplier(multiplier: Multiplier) -> None:
    def update(state: LoopState) -> Floats:
        multipliers = _result(multiplier, "update", state)
        require(
            state.multipliers.any() or (multipliers * state.constraints >= 0).all(),
            "for L = f + lambda h + mu g, a multiplier must leave zero with the sign of its constraint",
        )
        require((multipliers[~state.equality] >= 0).all(), "an inequality's multiplier must not be negative")
        return multipliers

    for first in _first_states(10.0):
        _course(first, "multipliers", update)
