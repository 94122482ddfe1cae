"""The option --plot. Matplotlib loads only if it is given."""

from collections.abc import Callable
from typing import Any


def check_plot(path: str | None) -> None:
    """Fail before the work, not after it."""
    if path:
        from hawkspec.output.report.canvas import image_format

        image_format(path)


def save_plot(path: str | None, draw: Callable[[Any], object], panels: int = 1) -> None:
    """`draw` gets the axes, or a list of them if there are several panels."""
    if path:
        from hawkspec.output.report.canvas import detached_figure, save_figure

        figure, axes = detached_figure(1, panels)
        draw(axes if panels > 1 else axes[0])
        save_figure(figure, path)
