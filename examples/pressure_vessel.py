"""The cheapest pressure vessel, from plate that is sold in sixteenths of an inch.

A cylinder with hemispherical heads, after Sandgren (1990). Its least cost is known to be 6059.714.
"""

import matplotlib.pyplot as plt
import numpy as np

import hyal

GAUGE = 1 / 16  # inches
VOLUME = 1_296_000  # cubic inches


def cost(x):
    shell, head, radius, length = GAUGE * x[0], GAUGE * x[1], x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)  # and welding


def limits(x):
    shell, head, radius, length = GAUGE * x[0], GAUGE * x[1], x[2], x[3]
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / VOLUME]


def design(shell=(1, 99), whole=True):
    bounds = [shell, (1, 99), (10, 200), (10, 200)]
    problem = hyal.Problem(cost, bounds, ineq=limits, integrality=[whole, whole, False, False])
    return hyal.solve(problem, seed=1)


best = design()
print(best)
assert best.success and abs(best.fun - 6059.714) < 1e-3

gauges = range(13, 19)
costs = [design(shell=(gauge, gauge)).fun for gauge in gauges]  # equal bounds fix a variable
figure, panel = plt.subplots(layout="constrained")
panel.plot(gauges, costs, "o", label="the best design with this shell")
panel.plot(best.x[0], best.fun, "k*", markersize=16, fillstyle="none", label="the optimum")
panel.axhline(design(whole=False).fun, color="gray", linestyle=":", label="if plate came in any thickness")
panel.set(xlabel="shell thickness (1/16 inch)", ylabel="cost ($)", title="Pressure vessel")
panel.legend()
figure.savefig("pressure_vessel.png")
