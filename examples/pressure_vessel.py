"""The cheapest pressure vessel, from plate that is sold in sixteenths of an inch.

A cylinder with hemispherical heads, after Sandgren (1990). Its least cost is known to be 6059.714.
"""

import matplotlib.pyplot as plt
import numpy as np

import hyal

PLATES = np.arange(1, 100) / 16  # inches
VOLUME = 1_296_000  # cubic inches


def cost(v):
    shell, head, radius, length = v["shell"], v["head"], v["radius"], v["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)  # and welding


limits = {
    "shell stress": lambda v: 0.0193 * v["radius"] - v["shell"],
    "head stress": lambda v: 0.00954 * v["radius"] - v["head"],
    "volume": lambda v: 1 - np.pi * v["radius"] ** 2 * (v["length"] + 4 / 3 * v["radius"]) / VOLUME,
}


def design(shell, head):
    bounds = {"shell": shell, "head": head, "radius": (10, 200), "length": (10, 200)}
    return hyal.solve(hyal.Problem(cost, bounds, ineq=limits), seed=1)


stock = hyal.Choice(PLATES)
best = design(stock, stock)
print(best)
assert best.success and abs(best.fun - 6059.714) < 1e-3

shells = PLATES[12:18]
costs = [design((shell, shell), stock).fun for shell in shells]  # equal bounds fix a variable
any_plate = (PLATES[0], PLATES[-1])
figure, panel = plt.subplots(layout="constrained")
panel.plot(shells, costs, "o", label="the best design with this shell")
panel.plot(best.variables["shell"], best.fun, "k*", markersize=16, fillstyle="none", label="the optimum")
panel.axhline(
    design(any_plate, any_plate).fun, color="gray", linestyle=":", label="if plate came in any thickness"
)
panel.set(xlabel="shell thickness (inches)", ylabel="cost ($)", title="Pressure vessel")
panel.legend()
figure.savefig("pressure_vessel.png")
