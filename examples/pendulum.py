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


def effort(x):
    return np.sum(integrate(x.reshape(3, NODES)[2] ** 2))


def dynamics(x):
    angle, speed, torque = x.reshape(3, NODES)
    ends = [angle[0], speed[0], angle[-1] - np.pi, speed[-1]]
    acceleration = torque - GRAVITY * np.sin(angle)
    return np.concatenate([np.diff(angle) - integrate(speed), np.diff(speed) - integrate(acceleration), ends])


bounds = [(-4, 4)] * NODES + [(-6, 6)] * NODES + [(-MAX_TORQUE, MAX_TORQUE)] * NODES
result = hyal.solve(hyal.Problem(effort, bounds, eq=dynamics), seed=1)
print(result)
assert result.success

time = np.linspace(0, DURATION, NODES)
figure, panels = plt.subplots(3, sharex=True, layout="constrained")
labels = ["angle (rad)", "speed (rad/s)", "torque (rad/s²)"]
for panel, values, label in zip(panels, result.x.reshape(3, NODES), labels, strict=True):
    panel.plot(time, values, ".-")
    panel.set_ylabel(label)
panels[0].axhline(np.pi, color="gray", linestyle=":")
panels[0].set_title(f"Swing-up with an effort of {result.fun:.2f}")
panels[2].set_xlabel("time (s)")
figure.savefig("pendulum.png")
