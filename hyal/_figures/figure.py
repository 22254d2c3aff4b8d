"""A matplotlib figure that can show itself, although pyplot did not make it."""

import io
import sys

from matplotlib import figure


class Figure(figure.Figure):
    """Appears as a picture in a notebook, and has a `show` that works there and in a script."""

    def _repr_png_(self) -> bytes:
        """Jupyter learns to draw figures only once pyplot has made one."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Display the figure in the notebook, or else in a window as `pyplot.show` does."""
        ipython = sys.modules.get("IPython")
        if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
            sys.modules["IPython.display"].display(self)
            return
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()
