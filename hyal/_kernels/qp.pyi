from collections.abc import Sequence

from hyal._arrays import Floats

def solve_qp(
    hessian: Floats,
    gradient: Floats,
    normals: Floats,
    offsets: Floats,
    n_eq: int,
    lower: Floats,
    upper: Floats,
    cap: float,
    start: Sequence[int] = (),
) -> tuple[Floats, Floats] | None: ...
