from typing import Protocol

from hyal._arrays import Floats, Indices
from hyal._kernels.job import Job
from hyal._kernels.ldl import AssemblyTree
from hyal._kernels.tape import Tape

class Pattern:
    tree: AssemblyTree
    n: int
    m: int
    jacobian_size: int
    hessian_size: int
    def __init__(self, starts: Indices, columns: Indices, tree: AssemblyTree) -> None: ...

class _Source(Protocol):
    def values(self, x: Floats, /) -> Floats: ...
    def jacobian(self, x: Floats, /) -> Floats: ...
    def hessian(self, x: Floats, weights: Floats, /) -> Floats: ...

class Functions: ...

class Callbacks(Functions):
    def __init__(self, source: _Source, pattern: Pattern) -> None: ...

class TapeFunctions(Functions):
    def __init__(
        self,
        tape: Tape,
        pattern: Pattern,
        hessian_starts: Indices,
        hessian_columns: Indices,
        objective_hessian: Floats | None,
        moving: Indices,
        origin: Floats,
        units: Floats,
        lower: Floats,
        upper: Floats,
        shift: Floats,
        weights: Floats,
    ) -> None: ...

class Iteration:
    steps: int
    def __init__(
        self,
        functions: Functions,
        lower: Floats,
        upper: Floats,
        n_eq: int,
        x: Floats,
        level: float,
        tolerance: float,
        max_steps: int,
    ) -> None: ...
    def run(self) -> None: ...
    def answer(self) -> Floats: ...

class InteriorJob(Job):
    def __init__(self, iteration: Iteration) -> None: ...
