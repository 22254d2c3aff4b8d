from hyal._arrays import Flags, Floats

def signed_multipliers(
    gradient: Floats, normals: Floats, n_eq: int, at_lower: Flags, at_upper: Flags, precision: float = 0.0
) -> tuple[Floats, Floats]: ...
