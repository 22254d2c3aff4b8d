"""The words of a result's `message`."""

import numpy as np

from hyal._local.outcome import LocalEnd
from hyal._model.result import Result, Status
from hyal._search.context import Context

_ENDINGS = {
    Status.CONVERGED: "The search converged.",
    Status.TARGET_REACHED: "The target was reached.",
    Status.MAX_EVALS: "max_evals was reached.",
    Status.MAX_TIME: "max_time was reached.",
    Status.MAX_ITERATIONS: "The limit on iterations was reached.",
    Status.STALLED: "No search converged on the best point.",
    Status.INFEASIBLE: "Check the constraints and bounds, or try keep_searching=True.",
    Status.NO_USABLE_POINT: "Every point gave NaN, inf or an error. Give an x0 where the functions work.",
    Status.UNBOUNDED: "The objective seems to have no bound. Add bounds or constraints.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "The run was interrupted.",
}
CAPS = (Status.MAX_EVALS, Status.MAX_TIME, Status.MAX_ITERATIONS)
# Workers that idle for more than this share of their time are worth a word.
_IDLE_SHARE = 0.5
# Noise in f is worth a word where it exceeds this relative tolerance.
_NOTABLE_NOISE = 1e-10
_NAMED_VIOLATIONS = 3  # more would bury the rest of the message
_USEFUL_FIT = 0.5  # a fit is worth a word if its error is below this share of the noise


def describe(context: Context, status: Status, result: Result, end: LocalEnd | None) -> str:
    """Why the run ended, and what to know or do about it. `end` has measured the noise at x, if any."""
    usable = result.maxcv == result.maxcv
    sentences, black_box = [_ENDINGS[status]], context.black_box
    if result.violations:
        named = list(result.violations.items())[:_NAMED_VIOLATIONS]
        worst = [f"{name} by {amount:.3g}" for name, amount in named]
        more = len(result.violations) - len(worst)
        failing = ", ".join(worst) + (f" and {more} more" if more else "")
        is_iterate = context.archive.feasible and not context.method.config.restarts
        lead = "The last iterate is infeasible" if is_iterate else "No feasible point was found"
        sentences.insert(status is not Status.INFEASIBLE, f"{lead}: x violates {failing}.")
    if status in CAPS and not usable:
        sentences.append("No point was usable: give an x0 where the functions work, or raise the limit.")
    if status in CAPS and result.success:
        sentences.append("A search had converged on x.")
    if status is Status.MAX_EVALS and context.budget.replayed >= context.budget.max_evals:
        count = context.budget.replayed
        sentences.append(f"The journal's {count:,} points already fill the budget: raise max_evals to go on.")
    elif status in CAPS and usable and not result.success:
        sentences.append("Raise the limit to let it converge.")
    if context.is_open and usable:
        sentences += _on_accuracy(context, status, result, end)
    # Of two workers one is always busy, so only overhead can leave them mostly idle.
    idle, size = black_box.idle_share() or 0.0, black_box.worker_count
    if context.task.parallelism == 1 and idle > _IDLE_SHARE and size > 2:
        sentences.append(f"The workers were {idle:.0%} idle: set parallelism={size} to keep them busy.")
    if error := black_box.first_error:
        sentences.append(f"The first error skipped: {error}")
    return " ".join(sentences)


def _on_accuracy(context: Context, status: Status, result: Result, end: LocalEnd | None) -> list[str]:
    """What was measured of the noise, the tolerances and `jac`."""
    scales, sample, sentences = context.scales, context.sample, []
    noise = scales.noise if end is None or end.noise is None else end.noise
    if noise[0] > _NOTABLE_NOISE * abs(result.fun):
        sentences.append(f"The objective is noisy: fun is uncertain by about {noise[0]:.1g}.")
        if end is not None and end.smoothed is not None and end.smoothed[1] < _USEFUL_FIT * noise[0]:
            value, error = context.record.sign * end.smoothed[0], end.smoothed[1]
            digits = 2 + max(int(np.log10(max(abs(value), error) / error)), 0)
            sentences.append(f"A fit to the points around x gives {value:.{digits}g} +/- {error:.1g}.")
    elif (
        not (result.success or result.violations)
        and sample is not None
        and len(sample[1]) > 1
        and (sample[1][:, 0] == context.record.sign * result.fun).all()
    ):
        sentences.append("The objective had one value at all the points sampled. Give an x0 where it varies.")
    elif status is Status.STALLED:
        sentences.append(
            "The constraints are noisy."
            if noise[1:].any()
            else "It may lie on a jump, at a pole, or in a narrow valley."
        )
    if len(widened := np.flatnonzero(result.feasibility_tol > scales.tolerances)):
        worst, n_eq = widened[result.feasibility_tol[widened].argmax()], context.view.n_eq
        name = f"eq[{worst}]" if worst < n_eq else f"ineq[{worst - n_eq}]"
        others = f", as were those of {len(widened) - 1} more" if len(widened) > 1 else ""
        allowed = result.feasibility_tol[worst]
        sentences.append(f"The tolerance of {name} was widened to its resolution, {allowed:.2g}{others}.")
    if scales.jac_is_wrong:
        sentences.append("jac disagrees with finite differences, which were used instead; see hyal.check.")
    return sentences
