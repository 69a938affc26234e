"""Drawing rows of figures. It needs the `lab` extra."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from . import LabError

Rows = Sequence[Mapping[str, Any]]


def lines(axes: Axes, rows: Rows, x: str, y: str, by: str, log_x: bool = False) -> None:
    for number, name in enumerate(dict.fromkeys(row[by] for row in rows)):
        points = sorted((row[x], row[y]) for row in rows if row[by] == name and y in row)
        if points:
            style = {"marker": "osD^vP*X"[number % 8], "color": f"C{number % 10}"}
            axes.plot(*zip(*points, strict=True), label=name, **style)  # type: ignore[arg-type]
    if log_x:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda v, _: f"{v:,.0f}" if v > 99 else f"{v:.2g}")
        )
    axes.set_xticks(sorted({row[x] for row in rows}))
    axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise LabError(f"cannot write the plot to {path}: {error}") from None


def hit_rate_by_size(rows: Rows, unit: str, path: Path) -> None:
    figure = Figure((7, 4.2), layout="constrained")
    lines(axes := figure.subplots(), rows, unit, "hit_rate", "name", log_x=True)
    axes.legend(frameon=False)
    save(figure, path)
