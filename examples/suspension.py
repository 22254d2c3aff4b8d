"""Tune a car's suspension with a simulator, on two worker processes, keeping a journal.

Run it again, or after Ctrl-C: the evaluations in suspension.jsonl are replayed instead of simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import hyal

BODY, WHEEL, TYRE = 300.0, 40.0, 200e3  # kg, kg, N/m
MAX_TRAVEL = 0.04  # m
TIME = np.linspace(0, 2, 401)
ROAD = 0.06 * np.sin(np.pi * TIME / 0.3) ** 2 * (TIME < 0.3)  # a bump


def ride(v):
    """The body's acceleration and the spring's travel, for a stiffness in kN/m and a damping in kN s/m."""
    stiffness, damping = 1e3 * v["stiffness"], 1e3 * v["damping"]
    force = np.array([-stiffness, stiffness, -damping, damping])  # by body, wheel, and their speeds
    dynamics = np.array([[0, 0, 1, 0], [0, 0, 0, 1], force / BODY, (-force - [0, TYRE, 0, 0]) / WHEEL])
    step, states = expm(dynamics * TIME[1]), np.zeros((len(TIME), 4))
    for i, height in enumerate(ROAD[:-1]):
        rest = np.array([height, height, 0, 0])  # where the car would settle on this piece of road
        states[i + 1] = rest + step @ (states[i] - rest)
    return states @ force / BODY, states[:, 0] - states[:, 1]


def simulate(v):
    acceleration, travel = ride(v)
    return np.sqrt(np.mean(acceleration**2)), None, {"travel": np.abs(travel).max() - MAX_TRAVEL}


bounds = {"stiffness": (10, 60), "damping": (0.3, 6)}
first_guess = {"stiffness": 30, "damping": 1}
problem = hyal.Problem.from_simulation(simulate, bounds, x0=first_guess, name="suspension")
result = hyal.solve(problem, seed=1, max_evals=100, workers=2, journal="suspension.jsonl")
print(f"The body's acceleration is {result.fun:.1f} m/s² (RMS), after {result.nfev} evaluations.")
assert result.maxcv <= 1e-6

figure, (upper, lower) = plt.subplots(2, sharex=True, layout="constrained")
for v, label in ((first_guess, "first guess"), (result.variables, "optimized")):
    acceleration, travel = ride(v)
    upper.plot(TIME, acceleration, label=f"{label}: {v['stiffness']:.1f} kN/m, {v['damping']:.2f} kN s/m")
    lower.plot(TIME, 1e3 * travel)
lower.axhspan(-1e3 * MAX_TRAVEL, 1e3 * MAX_TRAVEL, color="0.92", label="allowed")
upper.set(ylabel="body acceleration (m/s²)", title="A quarter of a car over a bump")
lower.set(xlabel="time (s)", ylabel="travel (mm)")
upper.legend()
lower.legend()
figure.savefig("suspension.png")
