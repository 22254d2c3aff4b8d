"""Write an inner solver, check it, and compare it with two built-in ones in a study.

The solver is Rao's Jaya: each member moves towards the best member and away from the worst.
The study's tables and report.html go to the folder jaya_study.
"""

import numpy as np

import hyal


@hyal.register("inner", "jaya")
class Jaya:
    def start(self, box, x, rng):
        return JayaSearch(box, x, rng)


class JayaSearch:
    def __init__(self, box, x, rng):
        self.box, self.rng = box, rng
        self.members = np.vstack([x, rng.uniform(box.lower, box.upper, (box.population - 1, len(x)))])
        self.values = np.full(box.population, np.inf)
        self.trials = None

    def ask(self):
        if self.trials is None:
            self.trials = self.members.copy()
            return self.trials
        best, worst = self.members[self.values.argmin()], self.members[self.values.argmax()]
        pull, push = self.rng.random((2, *self.members.shape))
        moved = self.members + pull * (best - self.members) - push * (worst - self.members)
        self.trials = np.clip(moved, self.box.lower, self.box.upper)
        return self.trials

    def tell(self, values):
        better = values <= self.values
        self.members[better], self.values[better] = self.trials[better], values[better]

    def rerank(self, value_of):  # optional: it lets the population outlive a change of multipliers
        self.values = value_of(self.members)


hyal.check("inner", "jaya")

plan = {
    "problems": ["mishra_bird", "gomez_levy", "power_terms", "g24"],
    "solvers": [{"name": name, "inner": name, "local": "none"} for name in ("jaya", "shade", "cmaes")],
    "runs": 3,
    "max_evals": 10_000,
    "black_box": True,
    "stop_at_optimum": True,
}
study = hyal.study.run(plan, "jaya_study", jobs=1, figures=False)
for solver in study.solvers:
    solved = {run.problem for run in study.runs if run.solver == solver and run.final_hit}
    print(f"{solver} solved {len(solved)} of the {len(study.problems)} problems at least once")
hyal.plot.solved_share(study).savefig("new_inner_solver.png")
