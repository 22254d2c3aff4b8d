# Every instruction set's build has this interface. The .pxi files describe it.

import enum
from typing import Any, final

from hyal._arrays import Floats, Indices
from hyal._kernels.job import Job
from hyal._kernels.loop_state import Iterate
from hyal._kernels.updates import Update

OPENMP: bool
BOUNDS_CHECKED: bool
VECTOR_LANES: int

def default_threads() -> int: ...
def lowest(values: Floats, k: int) -> tuple[Indices, Indices]: ...

@final
class Draws:
    def uniform(self) -> Floats: ...
    def normal(self) -> Floats: ...
    def uniform_pairs(self) -> Floats: ...
    def bell(self) -> Floats: ...

@final
class Program:
    def __init__(self, code: Any) -> None: ...
    @property
    def inputs(self) -> int: ...
    @property
    def outputs(self) -> int: ...
    def twin(self) -> Program: ...
    def evaluate(self, points: Floats) -> Floats: ...

class Form(enum.IntEnum):
    CLASSICAL = 0
    CLIPPED = 1
    PHR = 2

@final
class Merit:
    def __init__(
        self,
        weight: float,
        multipliers: Floats,
        penalties: Floats,
        linear_floors: Floats,
        square_floors: Floats,
    ) -> None: ...
    @staticmethod
    def of(form: Form, given: Any, scales: Floats) -> Merit: ...
    def __call__(self, rows: Floats) -> Floats: ...

@final
class Referee:
    target: float
    def __init__(self, inputs: int, equalities: int, tolerances: Floats, prices: Floats) -> None: ...
    def rule(self, tolerances: Floats, prices: Floats) -> None: ...
    @property
    def point(self) -> tuple[Floats, Floats] | None: ...
    @property
    def standing(self) -> tuple[float, float]: ...
    @property
    def value(self) -> float: ...
    @property
    def reached(self) -> bool: ...
    def judge(self, row: Floats) -> tuple[float, float]: ...
    def best_of(self, rows: Floats) -> int: ...
    def offer(self, points: Floats, rows: Floats) -> bool: ...

class Population:
    stagnant: int
    tolerance: float
    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        x: Floats,
        radii: Floats,
        seed: int,
        outputs: int,
        /,
        **settings: Any,
    ) -> None: ...
    @property
    def size(self) -> int: ...
    @property
    def pending(self) -> int: ...
    @property
    def generation(self) -> int: ...
    @property
    def leader_value(self) -> float: ...
    @property
    def best(self) -> tuple[Floats, Floats]: ...
    @property
    def member_points(self) -> Floats: ...
    @property
    def member_rows(self) -> Floats: ...
    @property
    def member_values(self) -> Floats: ...
    def ask(self) -> Floats: ...
    def tell(self, values: Floats, rows: Floats | None = None) -> None: ...
    def revalue(self, values: Floats) -> None: ...
    def draws(self, block: int) -> Draws: ...

@final
class Swarm(Population): ...

class Greedy(Population): ...

@final
class Differential(Greedy): ...

@final
class Genetic(Population): ...

@final
class CrossEntropy(Population): ...

@final
class SuccessHistory(Greedy):
    @property
    def memory(self) -> tuple[list[float], list[float]]: ...

@final
class Covariance(Population):
    @property
    def sigma(self) -> float: ...

@final
class Pace:
    threads: int
    def __init__(self, threads: int, adaptive: bool = True) -> None: ...

class InnerRun(Job):
    def __init__(
        self,
        population: Population,
        program: Program,
        merit: Merit,
        referee: Referee,
        pace: Pace,
        generations: int,
        patience: int,
        cost: float,
    ) -> None: ...

@final
class OuterIterations(InnerRun):
    def follow(
        self,
        iterate: Iterate,
        form: Form,
        multiplier: Update,
        penalty: Update,
        iterations: int,
        narrow: float,
    ) -> None: ...
    @property
    def log(self) -> Floats: ...
