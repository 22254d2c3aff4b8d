"""What the figures share: panels, colours and labels."""

import math
from typing import TYPE_CHECKING, Any

from hyal._errors import import_extra, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FLOOR = 1e-12  # smaller values, zero among them, are drawn here on a logarithmic axis
# Okabe and Ito's palette, which readers with any colour vision can tell apart, with a grey for its yellow.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "#000000", "#888888")


def blank(width: float, height: float, title: str) -> "Figure":
    """A figure of this size in inches, with no axes yet."""
    import_extra("matplotlib", "plot")
    from hyal._figures.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(literal(title, 80))
    return figure


def panels(
    count: int, columns: int, size: tuple[float, float], title: str, **sharing: bool | str
) -> tuple["Figure", list[Any]]:
    """A figure with `count` axes of `size` inches, in evenly filled rows of at most `columns`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = blank(max(6.5, columns * size[0] + 0.6), rows * size[1] + 1.0, title)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())  # type: ignore[call-overload]
    for index in range(count, len(axes)):
        axes[index].remove()
        axes[index - columns].tick_params(labelbottom=True)
    return figure, [trimmed(panel) for panel in axes[:count]]


def trimmed(panel: Any) -> Any:
    """The panel, without its top and right edges."""
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=9)
    return panel


def legend(figure: "Figure", handles: list[Any]) -> None:
    """One legend under all the panels."""
    longest = max(len(handle.get_label()) for handle in handles)
    columns = max(1, int(figure.get_figwidth() / (0.7 + 0.07 * longest)))
    columns = math.ceil(len(handles) / math.ceil(len(handles) / columns))
    blanks = [" "] * len(handles)  # filled in afterwards, or matplotlib 3.8 drops a label that starts with _
    made = figure.legend(
        handles, blanks, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    for text, handle in zip(made.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def literal(text: str, limit: int = 32) -> str:
    """A user's text, shortened, and kept from being read as mathematics."""
    text = printable(text)
    return (text if len(text) <= limit else f"{text[: limit - 3]}...").replace("$", r"\$")
