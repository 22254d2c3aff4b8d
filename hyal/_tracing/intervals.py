"""Bounds on the values of nodes over a box, which prove that a branch is never taken.

Rounding is monotone, so the arithmetic on the ends encloses the rounded results, with no outward step.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.tape import MEANINGS, Tape

# The least value, the greatest, and whether NaN may occur too.
Interval = tuple[float, float, bool]
ANYTHING: Interval = (-math.inf, math.inf, True)
_TRUE: Interval = (1.0, 1.0, False)
_FALSE: Interval = (0.0, 0.0, False)
_EITHER: Interval = (0.0, 1.0, False)
# Functions such as exp are right to a few units in the last place, and so are monotone only to that.
_SLACK = 1e-15
_EXACT = (Op.NEG, Op.SQRT, Op.FLOOR, Op.CEIL, Op.RINT, Op.TRUNC, Op.SIGN)
_DOMAINS = {
    **dict.fromkeys((Op.SQRT, Op.LOG, Op.LOG2, Op.LOG10), (0.0, math.inf)),
    **dict.fromkeys((Op.ASIN, Op.ACOS, Op.ATANH), (-1.0, 1.0)),
    Op.LOG1P: (-1.0, math.inf),
    Op.ACOSH: (1.0, math.inf),
}


def _hull(ends: Iterable[Any], undefined: bool, slack: float = 0.0) -> Interval:
    values = [float(end) for end in ends]
    if any(value != value for value in values):
        return ANYTHING
    low, high = min(values), max(values)
    return low * (1 - math.copysign(slack, low)), high * (1 + math.copysign(slack, high)), undefined


def _monotone(op: Op) -> Callable[[Interval], Interval]:
    function, (least, most) = MEANINGS[op], _DOMAINS.get(op, (-math.inf, math.inf))
    slack = 0.0 if op in _EXACT else _SLACK

    def rule(a: Interval) -> Interval:
        ends = function(max(a[0], least)), function(min(a[1], most))
        return _hull(ends, a[2] or a[0] < least or a[1] > most, slack)

    return rule


def _abs(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1]), a[2]


def _wave(function: Callable[[float], float], crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        if not max(-a[0], a[1]) < 1e6:
            return -1.0, 1.0, a[2] or math.isinf(a[1] - a[0])
        first, last = (a[0] - crest) / math.pi - 1e-9, (a[1] - crest) / math.pi + 1e-9
        turns = [(-1.0) ** k for k in range(math.ceil(first), math.floor(last) + 1)[:2]]
        low, high, _ = _hull([function(a[0]), function(a[1]), *turns], False, _SLACK)
        return max(low, -1.0), min(high, 1.0), a[2]

    return rule


def _tan(a: Interval) -> Interval:
    low, high, undefined = _RULES[Op.COS](a)
    return _monotone(Op.TAN)(a) if low > 0 or high < 0 else (-1e20, 1e20, undefined)


def _add(a: Interval, b: Interval) -> Interval:
    clash = math.inf in (a[1], b[1]) and -math.inf in (a[0], b[0])
    return _hull((a[0] + b[0], a[1] + b[1]), a[2] or b[2] or clash)


def _multiply(a: Interval, b: Interval) -> Interval:
    ends = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return _hull(ends, a[2] or b[2] or not math.isfinite(sum(map(abs, ends))))


def _divide(a: Interval, b: Interval) -> Interval:
    if b[0] <= 0 <= b[1]:
        return ANYTHING
    return _hull((a[0] / b[0], a[0] / b[1], a[1] / b[0], a[1] / b[1]), a[2] or b[2])


def _power(a: Interval, b: Interval) -> Interval:
    whole = b[0] == b[1] and b[0].is_integer()
    if whole and b[0] % 2 == 0:
        a = _abs(a)
    if a[0] < 0 and not (whole and b[0] > 0):
        return ANYTHING
    return _hull([np.power(base, exponent) for base in a[:2] for exponent in b[:2]], a[2] or b[2], _SLACK)


def _truth(always: bool, never: bool, a: Interval, b: Interval) -> Interval:
    return _FALSE if never else _TRUE if always and not (a[2] or b[2]) else _EITHER


def _equal(a: Interval, b: Interval) -> Interval:
    return _truth(a[0] == a[1] == b[0] == b[1], a[1] < b[0] or b[1] < a[0], a, b)


def _not(a: Interval) -> Interval:
    return 1 - a[1], 1 - a[0], False


def _fmod(a: Interval, b: Interval) -> Interval:
    least, size, _ = _abs(b)
    undefined = a[2] or b[2] or least == 0 or math.isinf(a[1] - a[0])
    return max(min(a[0], 0.0), -size), min(max(a[1], 0.0), size), undefined


def _copysign(a: Interval, b: Interval) -> Interval:
    low, high, undefined = _abs(a)
    return low if b[0] > 0 and not b[2] else -high, -low if b[1] < 0 and not b[2] else high, undefined


_RULES: dict[int, Callable[..., Interval]] = {
    **{op: _monotone(op) for op in Op if Op.CONST < op < Op.ADD},
    Op.ABS: _abs,
    Op.SQUARE: lambda a: _multiply(_abs(a), _abs(a)),
    Op.COSH: lambda a: _monotone(Op.COSH)(_abs(a)),
    Op.SIN: _wave(math.sin, math.pi / 2),
    Op.COS: _wave(math.cos, 0.0),
    Op.TAN: _tan,
    Op.ADD: _add,
    Op.SUB: lambda a, b: _add(a, (-b[1], -b[0], b[2])),
    Op.MUL: _multiply,
    Op.DIV: _divide,
    Op.MIN: lambda a, b: (min(a[0], b[0]), min(a[1], b[1]), a[2] or b[2]),
    Op.MAX: lambda a, b: (max(a[0], b[0]), max(a[1], b[1]), a[2] or b[2]),
    Op.LT: lambda a, b: _truth(a[1] < b[0], a[0] >= b[1], a, b),
    Op.LE: lambda a, b: _truth(a[1] <= b[0], a[0] > b[1], a, b),
    Op.EQ: _equal,
    Op.NE: lambda a, b: _not(_equal(a, b)),
    Op.POW: _power,
    Op.ATAN2: lambda a, b: (-math.pi, math.pi, a[2] or b[2]),
    Op.HYPOT: lambda a, b: _hull(map(math.hypot, _abs(a)[:2], _abs(b)[:2]), a[2] or b[2], _SLACK),
    Op.FMOD: _fmod,
    Op.COPYSIGN: _copysign,
}
_LT, _LE, _EQ, _NE, _WHERE = map(int, (Op.LT, Op.LE, Op.EQ, Op.NE, Op.WHERE))


def enclose(
    tape: Tape, order: Iterable[int], known: dict[int, Interval], limits: dict[int, Interval] | None = None
) -> bool:
    """Add the nodes of `order` to `known`, which holds the inputs. False if one lies outside its `limits`."""
    with np.errstate(all="ignore"):
        for node in order:
            if (interval := known.get(node)) is None:
                interval = _interval(tape, node, known)
            if limits and (limit := limits.get(node)):
                interval = max(interval[0], limit[0]), min(interval[1], limit[1]), interval[2] and limit[2]
                if interval[0] > interval[1]:
                    if not interval[2]:
                        return False
                    interval = ANYTHING
            known[node] = interval
    return True


def _interval(tape: Tape, node: int, known: dict[int, Interval]) -> Interval:
    op, a, b, c = tape.nodes[node]
    if a < 0:
        value = tape.constants[node]
        return (value, value, False) if value == value else ANYTHING
    if b < 0:
        return _RULES[op](known[a])
    if op == _WHERE:
        low, high, undefined = known[a]
        if low > 0 or high < 0 or (low == high and not undefined):
            return known[b if low else c]
        test, left, right, _ = tape.nodes[a]
        if (
            test == _LT and {left, right} == {b, c} and not (known[b][2] or known[c][2])
        ):  # Python's min or max.
            return _RULES[Op.MIN if left == b else Op.MAX](known[b], known[c])
        return min(known[b][0], known[c][0]), max(known[b][1], known[c][1]), known[b][2] or known[c][2]
    if a == b and op in (_LT, _LE, _EQ, _NE) and not known[a][2]:
        return _TRUE if op in (_LE, _EQ) else _FALSE
    return _RULES[op](known[a], known[b])


def limits_of(tape: Tape, conditions: Iterable[tuple[int, bool]]) -> dict[int, Interval]:
    """What conditions say of their own nodes, and of those that they compare with constants."""
    limits: dict[int, Interval] = {}

    def narrow(node: int, low: float, high: float, undefined: bool) -> None:
        old = limits.get(node, ANYTHING)
        limits[node] = max(old[0], low), min(old[1], high), old[2] and undefined

    for node, holds in conditions:
        narrow(node, *(_TRUE if holds else _FALSE))
        op, a, b, _ = tape.nodes[node]
        if op not in (_LT, _LE, _EQ, _NE) or (a in tape.constants) == (b in tape.constants):
            continue
        other, value = (b, tape.constants[a]) if a in tape.constants else (a, tape.constants[b])
        if op in (_EQ, _NE):
            if holds == (op == _EQ):
                narrow(other, value, value, False)
            continue
        is_below, strict = (other == a) == holds, (op == _LT) == holds
        edge = math.nextafter(value, -math.inf if is_below else math.inf) if strict else value
        narrow(other, -math.inf if is_below else edge, edge if is_below else math.inf, not holds)
    return limits
