"""Swing a pendulum up with a motor too weak to lift it directly, using the least effort.

The unknowns are the angle, speed and torque at each node, and the dynamics are equality constraints
(trapezoidal collocation).
"""

import matplotlib.pyplot as plt
import numpy as np

import hyal

NODES, DURATION = 41, 6.0
GRAVITY, MAX_TORQUE = 4.9, 2.5  # both as angular accelerations
STEP = DURATION / (NODES - 1)


def integrate(rate):
    return STEP / 2 * (rate[1:] + rate[:-1])


def effort(v):
    return np.sum(integrate(v["torque"] ** 2))


def dynamics(v):
    angle, speed, torque = v["angle"], v["speed"], v["torque"]
    ends = [angle[0], speed[0], angle[-1] - np.pi, speed[-1]]
    acceleration = torque - GRAVITY * np.sin(angle)
    return np.concatenate([np.diff(angle) - integrate(speed), np.diff(speed) - integrate(acceleration), ends])


largest = {"angle": 4, "speed": 6, "torque": MAX_TORQUE}
bounds = {name: (np.full(NODES, -size), size) for name, size in largest.items()}
result = hyal.solve(hyal.Problem(effort, bounds, eq=dynamics), seed=1)
print(f"The least effort is {result.fun:.3f}, after {result.nfev:,} evaluations.")
assert result.success

time = np.linspace(0, DURATION, NODES)
figure, panels = plt.subplots(3, sharex=True, layout="constrained")
labels = ["angle (rad)", "speed (rad/s)", "torque (rad/s²)"]
for panel, values, label in zip(panels, result.variables.values(), labels, strict=True):
    panel.plot(time, values, ".-")
    panel.set_ylabel(label)
panels[0].axhline(np.pi, color="gray", linestyle=":")
panels[0].set_title(f"Swing-up with an effort of {result.fun:.2f}")
panels[2].set_xlabel("time (s)")
figure.savefig("pendulum.png")
