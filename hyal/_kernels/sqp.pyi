from enum import IntEnum

class Wants(IntEnum):
    NOTHING = 0
    VALUES = 1
    JACOBIAN = 2
    HESSIAN = 3

class Ending(IntEnum):
    CONVERGED = 0
    STALLED = 1
    INFEASIBLE = 2
    EXHAUSTED = 3
    OVERFLOWED = 4
