"""Rows of figures, as a table for people."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def show(rows: Sequence[Mapping[str, Any]], title: str = "") -> None:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    names = list(dict.fromkeys(name for row in rows for name in row))
    for name in names:
        wordy = any(isinstance(row.get(name), str) for row in rows)
        table.add_column(name.replace("_", " "), justify="left" if wordy else "right")
    for row in rows:
        table.add_row(*(Text(cell(row.get(name))) for name in names))
    console = Console()
    unbounded = console.options.update(width=10_000)
    Console(width=max(console.width, console.measure(table, options=unbounded).maximum)).print(
        table
    )


def progress_bars() -> Progress:
    """They go to standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    return Progress(
        console=console, transient=True, refresh_per_second=2, disable=not console.is_terminal
    )
