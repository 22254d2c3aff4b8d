"""The segments that follow a .nl file's header."""

import math
from array import array
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from hyal._ampl.expressions import check_size, read_expression, variable
from hyal._ampl.header import Header
from hyal._ampl.records import Damaged, Records
from hyal._arrays import Floats
from hyal._structure.builder import Builder

# The fields of each kind of limit: both sides, upper, lower, none, and one value for both.
_LIMITS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
_UNSUPPORTED = {"F": "external functions", "L": "logical constraints"}
_REAL_SUFFIX = 4  # the bit of a suffix's kind that says that its values are real numbers


class Segments:
    """Reads them all. A row is a constraint or, after the constraints, an objective.

    Attributes:
        graph, bodies: the nonlinear parts, and the node of each row's.
        maximize: for each objective.
        bounds, limits: the lower and upper sides of the variables, and of the constraints.
        start: the starting values, with 0 for those not given; None if none is given.
    """

    def __init__(self, header: Header, records: Records) -> None:
        self._header, self._records = header, records
        self.graph = Builder(header.variables)
        self.bodies = [-1] * (header.constraints + header.objectives)
        self.maximize = [False] * header.objectives
        self.bounds, self.limits = np.empty((2, 0)), np.empty((2, 0))
        self.start: Floats | None = None
        self._defined: dict[int, int] = {}
        self._rows, self._columns, self._coefficients = array("i"), array("i"), array("d")
        self._has_terms = bytearray(len(self.bodies))
        readers: dict[str, Callable[[], None]] = {
            "C": self._constraint,
            "O": self._objective,
            "V": self._definition,
            "J": lambda: self._linear_part(0, header.constraints, "constraint"),
            "G": lambda: self._linear_part(header.constraints, header.objectives, "objective"),
            "b": self._bounds,
            "r": self._limits,
            "x": self._start,
            "d": lambda: self._skip(records.integer(), header.constraints, "id"),
            "k": lambda: self._skip(records.integer(), header.variables, "i"),
            "S": self._suffix,
        }
        while key := records.key(required=False):
            if key in _UNSUPPORTED:
                raise Damaged(f"hyal does not support {_UNSUPPORTED[key]}")
            if key not in readers:
                raise Damaged(f"expected a segment, but none begins with {key!r}")
            readers[key]()
        self._check_whole()

    def linear_parts(self) -> csr_array:
        """The coefficients of each row."""
        places = np.asarray(self._rows), np.asarray(self._columns)
        shape = len(self.bodies), self._header.variables
        matrix = csr_array((np.asarray(self._coefficients), places), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def _constraint(self) -> None:
        self._body(_index(self._records.integer(), self._header.constraints, "constraint"))

    def _objective(self) -> None:
        index, sense = self._records.fields("ii")
        self.maximize[_index(index, self._header.objectives, "objective")] = sense != 0
        self._body(self._header.constraints + index)

    def _body(self, row: int) -> None:
        if self.bodies[row] >= 0:
            raise Damaged("this constraint or objective is given twice")
        self.bodies[row] = read_expression(self._records, self.graph, self._defined)

    def _definition(self) -> None:
        header, graph, defined = self._header, self.graph, self._defined
        index, count, _ = self._records.fields("iii")
        if index in defined or not 0 <= index - header.variables < header.defined:
            raise Damaged(
                f"variable {index} is defined twice, or is not among the header's defined variables"
            )
        pairs = self._pairs(count, header.variables + header.defined)
        terms = [(variable(i, graph, defined), value) for i, value in pairs]
        defined[index] = graph.add_terms(read_expression(self._records, graph, defined), terms)
        check_size(len(graph.nodes))

    def _linear_part(self, first: int, rows: int, what: str) -> None:
        index, count = self._records.fields("ii")
        row = first + _index(index, rows, what)
        if self._has_terms[row]:
            raise Damaged(f"the linear part of {what} {index} is given twice")
        self._has_terms[row] = 1
        for column, coefficient in self._pairs(count, self._header.variables):
            self._rows.append(row)
            self._columns.append(column)
            self._coefficients.append(coefficient)
        check_size(len(self.graph.nodes) + len(self._rows))

    def _start(self) -> None:
        for index, value in self._pairs(self._records.integer(), self._header.variables):
            if self.start is None:
                self.start = np.zeros(self._header.variables)
            self.start[index] = value

    def _pairs(self, count: int, size: int) -> Iterator[tuple[int, float]]:
        """Records of a variable's index and a finite number."""
        for _ in range(_count(count, size)):
            index, value = self._records.record("id")
            if not math.isfinite(value):
                raise Damaged(f"expected a finite number, but found {value}")
            yield _index(index, size, "variable"), value

    def _bounds(self) -> None:
        self.bounds = self._sides(self._header.variables, self.bounds)

    def _limits(self) -> None:
        self.limits = self._sides(self._header.constraints, self.limits)

    def _sides(self, count: int, earlier: Floats) -> Floats:
        records = self._records
        records.fields("")
        if earlier.size:
            raise Damaged("this segment is given twice")
        sides = array("d")
        for _ in range(count):
            kind = records.key()
            if kind == "5":
                raise Damaged("hyal does not support complementarity constraints")
            if kind not in _LIMITS:
                raise Damaged(f"expected a kind of bound from 0 to 4, but found {kind!r}")
            values = records.fields(_LIMITS[kind])
            if any(map(math.isnan, values)):
                raise Damaged("a bound is NaN")
            sides.append(values[0] if kind in "024" else -math.inf)
            sides.append(values[-1] if kind in "014" else math.inf)
        return np.array(sides).reshape(-1, 2).T.copy()

    def _suffix(self) -> None:
        """Suffixes are hints, such as priorities and scale factors, but for those that state constraints."""
        kind, count, name = self._records.named()
        if name == "sosno" and count:
            raise Damaged(
                "hyal does not support special ordered sets (SOS); write them with binary variables"
            )
        header = self._header
        size = (header.variables, header.constraints, header.objectives, 1)[kind & 3]
        self._skip(count, size, "id" if kind & _REAL_SUFFIX else "ii")

    def _skip(self, count: int, size: int, codes: str) -> None:
        for _ in range(_count(count, size)):
            self._records.skip(codes)

    def _check_whole(self) -> None:
        """A file cut between two segments shows only by what it lacks."""
        header = self._header
        in_rows = int((np.asarray(self._rows) < header.constraints).sum())
        if -1 in self.bodies:
            row = self.bodies.index(-1)
            lacks = (
                f"constraint {row}" if row < header.constraints else f"objective {row - header.constraints}"
            )
        elif self.limits.shape[1] != header.constraints:
            lacks = "the constraints' limits (segment r)"
        elif not self.bounds.size:
            lacks = "the variables' bounds (segment b)"
        elif (found := (in_rows, len(self._rows) - in_rows)) != header.nonzeros:
            lacks = f"the header's {sum(header.nonzeros):,} linear terms (it has {sum(found):,})"
        else:
            return
        raise Damaged(f"the file ends without {lacks}, so it is truncated or damaged")


def _index(index: int, size: int, what: str) -> int:
    if not 0 <= index < size:
        raise Damaged(f"there is no {what} {index}, since the header counts {size:,}")
    return index


def _count(count: int, size: int) -> int:
    if not 0 <= count <= size:
        raise Damaged(f"this segment has {count:,} entries, where at most {size:,} are possible")
    return count
