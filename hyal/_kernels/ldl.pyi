from hyal._arrays import Floats, Indices

class AssemblyTree:
    size: int
    entries: int
    fill: int
    def __init__(self, rows: Indices, columns: Indices, place: Indices) -> None: ...

class LDL:
    tree: AssemblyTree
    threshold: float
    negative: int
    stored: int
    out_of_memory: bool
    work: float
    def __init__(self, tree: AssemblyTree, threshold: float) -> None: ...
    def solved(self, values: Floats, right: Floats) -> Floats | None: ...
