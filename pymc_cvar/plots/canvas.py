"""The axes that a plot draws on, and names drawn as they are written."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANEL_INCHES = (4.2, 2.5)


def literal(name: Any) -> str:
    """A name that Matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def new_axes(rows: int, columns: int, inches: tuple[float, float], **options: Any) -> np.ndarray:
    # Importing pyplot picks a backend, which importing the package should not do.
    import matplotlib.pyplot as plt

    return plt.subplots(
        rows, columns, figsize=inches, squeeze=False, layout="constrained", **options
    )[1]


def single_axes(ax: Any, inches: tuple[float, float]) -> "Axes":
    return (new_axes(1, 1, inches) if ax is None else given_axes(ax, (1,))).flat[0]


def panels(axes: Any, count: int, stretch: float = 1.0) -> np.ndarray:
    """A flat array of ``count`` axes: the user's, or a new grid of ``stretch``-wide panels."""
    if axes is not None:
        return given_axes(axes, (count,))
    columns = math.ceil(count / 4)
    rows = math.ceil(count / columns)
    width = max(7.0, stretch * _PANEL_INCHES[0] * columns)
    grid = new_axes(rows, columns, (width, _PANEL_INCHES[1] * rows + 0.3)).ravel()
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def given_axes(axes: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(axes, dtype=object)
    if array.size != math.prod(shape) or not all(hasattr(ax, "fill_between") for ax in array.flat):
        raise ValueError(
            f"This plot needs {' by '.join(map(str, shape))} Matplotlib axes; got {array.size} "
            "object(s). Pass that many, or none to get a new figure."
        )
    return array.reshape(shape)
