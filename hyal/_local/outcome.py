"""Where a local solve starts, and where it ends."""

from dataclasses import dataclass

from hyal._arrays import Floats
from hyal._model.result import KKT


@dataclass(frozen=True, eq=False)
class Known:
    """The local optima met so far. A solve that is plainly ending at one of them need not go on."""

    points: Floats  # one a row
    values: Floats  # f at each
    cutoff: float  # an end is refined to full accuracy only if its f is below this; inf before any optimum


@dataclass(frozen=True, eq=False)
class Start:
    """A point within the bounds. Its integer variables are held."""

    x: Floats
    width: Floats  # of the region that it was drawn from, in each variable
    reach: float  # about how far the first step should go, as a share of that width
    known: Known
    seed: int  # of the solve's own random numbers
    lower: Floats | None = None  # narrower bounds than the problem's; a variable with no room is held
    upper: Floats | None = None


@dataclass(frozen=True, eq=False)
class LocalEnd:
    """The point that a local solve reached, and the evidence for it. `row` is all NaN if none was usable.

    Attributes:
        multipliers: in the user's units; None where they were not fitted.
        residuals: of the KKT conditions; None where they were not measured.
        stationary: x is feasible, and passed at least a quick test of local optimality.
        certified: it was refined and passed the full test, so it is fit to be called a success.
        tolerances: the violations allowed at x. They exceed those of the scales only by the resolution that
            was measured there, and never if the user gave them.
        gradient: of f at x, where the solve took it; NaN for a variable that it held.
        noise: the absolute error of each of [f, h, g] at x, where that was measured and is above rounding.
        work: an estimate of the solver's own nanoseconds outside kernel jobs, made by counting.
        sizes: of all the free variables, where the solve had cause to measure them.
        responses: how far each output moves over those sizes, where these differ much from the old ones.
        smoothed: under noise, the value of f at x by a regression on the points around it, and its error.
        roughness: the noise that many small jumps cause in each output, if a long line has shown any.
        jac_is_wrong: whether the user's `jac` disagreed with differences.
    """

    x: Floats
    row: Floats
    multipliers: Floats | None
    residuals: KKT | None
    stationary: bool
    certified: bool
    tolerances: Floats
    gradient: Floats | None = None
    noise: Floats | None = None
    work: float = 0.0
    sizes: Floats | None = None
    responses: Floats | None = None
    smoothed: tuple[float, float] | None = None
    roughness: Floats | None = None
    jac_is_wrong: bool = False
    cut_short: bool = False  # it used up the evaluations that its caller allowed
