"""The ten lines of text with which every .nl file begins."""

from dataclasses import dataclass

import numpy as np

from hyal._ampl.records import Damaged, TextRecords
from hyal._arrays import Flags
from hyal._model.inputs import MAX_VARIABLES

LINES = 10
MAX_CONSTRAINTS = 1_000_000
# Operations and linear terms together. Each takes about 200 bytes while the file is read.
MAX_OPERATIONS = 5_000_000
_HAS_TOLERANCE = 3  # as the second option, this says that a real number follows the options


@dataclass(frozen=True, eq=False)
class Header:
    """What the header says.

    Attributes:
        options: the client's own numbers, and `tolerance` if it sent one. The .sol file repeats them.
        byte_order: of a binary file, as `struct` writes it.
        binary: true for each variable that is declared 0 or 1.
        nonzeros: how many linear terms the constraints list, and how many the objectives do.
        defined: the number of defined variables, which stand for expressions.
    """

    options: tuple[int, ...]
    tolerance: float | None
    byte_order: str
    variables: int
    constraints: int
    objectives: int
    integer: Flags
    binary: Flags
    nonzeros: tuple[int, int]
    defined: int


def read_header(records: TextRecords) -> Header:
    """Raises `Damaged` for a header that is wrong, or that announces what hyal cannot solve."""
    options, tolerance = _options(records.line())
    variables, constraints, objectives, _, _, logical = _counts(records, 3, 6)
    _limit(variables, MAX_VARIABLES, "variables")
    _limit(max(constraints, objectives), MAX_CONSTRAINTS, "constraints or objectives")
    if not variables:
        raise Damaged("the model has no variables")
    if logical:
        raise Damaged("hyal does not support logical constraints")
    if any(_counts(records, 2, 6)[2:4]):
        raise Damaged("hyal does not support complementarity constraints")
    if any(_counts(records, 2, 2)):
        raise Damaged("hyal does not support network constraints")
    in_constraints, in_objectives, in_both = _counts(records, 3, 3)
    arcs, functions, arithmetic, _ = _counts(records, 2, 4)
    if functions:
        raise Damaged("hyal does not support external functions")
    binaries, integers, *nonlinear_integers = _counts(records, 2, 5)
    # The variables come in groups, each with its integers last: nonlinear in constraints and objectives,
    # nonlinear in constraints only, nonlinear in objectives only, and linear.
    ends = (in_both, in_constraints, max(in_constraints, in_objectives), variables)
    integer, binary = np.zeros((2, variables), bool)
    for start, end, count in zip((0, *ends), ends, (*nonlinear_integers, binaries + integers), strict=False):
        if count > end - start or arcs > variables:
            raise Damaged("the counts of nonlinear and integer variables do not fit the number of variables")
        integer[end - count : end] = True
    binary[variables - integers - binaries : variables - integers] = True
    in_rows, in_gradients = _counts(records, 2, 2)
    _limit(in_rows + in_gradients, MAX_OPERATIONS, "linear terms")
    _counts(records, 2, 2)  # the lengths of the longest names
    defined = sum(_counts(records, 3, 5))
    _limit(defined, MAX_OPERATIONS, "defined variables")
    order = {1: "<", 2: ">"}.get(arithmetic, "=")
    sizes = variables, constraints, objectives
    return Header(options, tolerance, order, *sizes, integer, binary, (in_rows, in_gradients), defined)


def _options(line: str) -> tuple[tuple[int, ...], float | None]:
    if line[:1] not in ("g", "b"):
        raise Damaged("this is not a .nl file, which begins with g for text or b for binary")
    words = line[1:].split() or ["0"]
    try:
        count = int(words[0])
        options = tuple(map(int, words[1 : 1 + count]))
        if len(options) == count:
            return options, float(words[1 + count]) if options[1:2] == (_HAS_TOLERANCE,) else None
    except (ValueError, IndexError):
        pass
    raise Damaged("this is not a .nl file, whose first line holds a count and that many options")


def _counts(records: TextRecords, least: int, wanted: int) -> list[int]:
    """A line's first `wanted` counts. Older writers give only `least`, and the others are then 0."""
    words = records.line().split()
    if not words:
        raise Damaged("the file ends within its header, so it is truncated")
    if len(words) < least or not all(word.isascii() and word.isdigit() and len(word) < 20 for word in words):
        raise Damaged(f"expected at least {least} counts in this line of the header")
    return [*map(int, words), *[0] * wanted][:wanted]


def _limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise Damaged(f"the model has {count:,} {what}, and the limit is {limit:,}")
