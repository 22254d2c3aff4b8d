"""CEC 2006's g16, whose objective and constraints come from one long chain of intermediate values."""

from hyal._arrays import Floats
from hyal._model.problem import Problem
from hyal._problems.cec2006.protocol import assemble

# The limits of y1 to y17.
RANGES = [
    (213.1, 405.23),
    (17.505, 1053.6667),
    (11.275, 35.03),
    (214.228, 665.585),
    (7.458, 584.463),
    (0.961, 265.916),
    (1.612, 7.046),
    (0.146, 0.222),
    (107.99, 273.366),
    (922.693, 1286.105),
    (926.832, 1444.046),
    (18.766, 537.141),
    (1072.163, 3247.039),
    (8961.448, 26844.086),
    (0.063, 0.386),
    (71084.33, 140000),
    (2802713, 12146108),
]


def g16(bands: bool = True) -> Problem:
    """CEC 2006: a process model in five variables under 38 constraints."""

    def objective(x: Floats) -> float:
        (_, y2, _, _, y5, *_, y12, y13, y14, y15, y16, y17), c12 = _chain(x)
        linear = (
            0.004324 * y5 + 0.0321 * y12 + 2.358e-5 * y13 + 1.17e-4 * y14 + 1.502e-6 * y16 - 5.843e-7 * y17
        )
        return 0.1365 + linear + 1e-4 * (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15) + 37.48 * y2 / c12

    def inequalities(x: Floats) -> list[float]:
        y, c12 = _chain(x)
        return [
            0.28 / 0.72 * y[4] - y[3],
            x[2] - 1.5 * x[1],
            3496 * y[1] / c12 - 21,
            110.6 + y[0] - 62212 / (y[8] + x[4]),
            *[g for value, (low, high) in zip(y, RANGES, strict=True) for g in (low - value, value - high)],
        ]

    bounds = [(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)]
    return assemble("g16", bands, objective, bounds, ineq=inequalities)


def _chain(x: Floats) -> tuple[list[float], float]:
    """y1 to y17, and c12, as the contest numbers them."""
    x1, x2, x3, x4, x5 = x
    y1 = x2 + x3 + 41.6
    y2 = 12.5 / (0.024 * x4 - 4.62) + 12
    y3 = x1 * (0.0003535 * x1 + 0.5311 + 0.08705 * y2) / (78 + x1 * (0.052 + 0.002377 * y2))
    y4 = 19 * y3
    c4 = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    c6 = x1 - y3 - y4
    y5 = c6 * (0.95 - c4 / (100 * x2))
    y6 = c6 - y5
    c8 = 0.995 * (y4 + y5)
    y7 = c8 / y1
    y8 = c8 / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10 = 2.29 * y3 + 1.258 * y4 + 1.29 * y5 + 1.71 * y6
    y11 = 1.71 * x1 + 0.58 * y3 - 0.452 * y4
    c12 = 0.995 * y10 + 1998
    y12 = x1 * (12.3 / 752.3 + 1.75 * 0.995 * y2 / c12)
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + y13 * (40 - 61 * y15)
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    return [y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17], c12
