"""What the figures share: panels, colours and labels."""

import math
from typing import TYPE_CHECKING, Any

from hyal._errors import InputError, import_extra
from hyal._study.results import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FLOOR = 1e-12  # smaller values, zero among them, are drawn here on a logarithmic axis
# Okabe and Ito's palette, which readers with any colour vision can tell apart, with a grey for its yellow.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "#000000", "#888888")
_DASHES = ("-", "--", "-.")


def panels(
    count: int, columns: int, size: tuple[float, float], title: str, **sharing: bool
) -> tuple["Figure", list[Any]]:
    """A figure with `count` axes of `size` inches, in evenly filled rows of at most `columns`."""
    import_extra("matplotlib", "plot")
    from matplotlib.figure import Figure

    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(max(6.5, columns * size[0] + 0.6), rows * size[1] + 1.0), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())  # type: ignore[call-overload]
    for index in range(count, len(axes)):
        axes[index].remove()
        axes[index - columns].tick_params(labelbottom=True)
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    figure.suptitle(literal(title, 80))
    return figure, axes[:count]


def legend(figure: "Figure", handles: list[Any]) -> None:
    """One legend under all the panels."""
    longest = max(len(handle.get_label()) for handle in handles)
    columns = max(1, int(figure.get_figwidth() / (0.7 + 0.07 * longest)))
    columns = math.ceil(len(handles) / math.ceil(len(handles) / columns))
    labels = [handle.get_label() for handle in handles]  # given, or matplotlib drops those that start with _
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def literal(text: str, limit: int = 32) -> str:
    """A user's text, shortened, and kept from being read as mathematics."""
    return (text if len(text) <= limit else f"{text[: limit - 3]}...").replace("$", r"\$")


def solver_style(study: Study, solver: str) -> dict[str, Any]:
    """The same line for a solver in every figure. Later ones are thinner, so that equal curves all show."""
    index = study.solvers.index(solver)
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 2.8 - 1.5 * index / len(study.solvers),
        "label": literal(solver),
    }


def check_study(study: object) -> None:
    """Refuse anything but a study with runs."""
    if not isinstance(study, Study):
        raise InputError(
            f"this figure takes a study from hyal.study.run or load, not a {type(study).__name__}"
        )
    if not study.runs:
        raise InputError(f"the study in {study.folder} has no runs yet")
