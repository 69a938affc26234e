"""`make plots`: redraw the manual's tables and plot from the results files.

A table stands after a comment that names its benchmark.
"""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from matplotlib.figure import Figure

from .. import plots
from ..report import cell
from ..simulator.contest import PRODUCT
from . import targets
from .adverse import PROGRAMS as ADVERSE
from .lockstep import DIRECT, PROXIED
from .rig import Row
from .targets import Results

_TABLE = re.compile(r"(<!-- (\w+) -->\n)(?:\|.*\n)*")
_RACES = "seqb", "tpcc", "drift", "overhead"
_NOT_RUN = [{"result": "This benchmark has not been run."}]


def markdown(rows: Iterable[Row]) -> str:
    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    wordy = [any(isinstance(row.get(name), str) for row in rows) for name in names]
    lines = [
        [name.replace("_", " ") for name in names],
        ["---" if words else "--:" for words in wordy],
        *([cell(row.get(name)) for name in names] for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _across(rows: list[Row], down: str, across: str, spell: Callable[[Row], str]) -> list[Row]:
    """Turn one column's values into columns."""
    table: dict[str, Row] = {}
    for row in rows:
        table.setdefault(row[down], {"": row[down]})[row[across]] = spell(row)
    return list(table.values())


def _scored(row: Row) -> str:
    return f"{row['hit_rate']:.3f} ({row['fetched_to_lru']:.2f}×)"


def _weighed(row: Row) -> str:
    return f"{row['hit_rate']:.3f} ({row['byte_hit_rate']:.3f})"


def _at(row: Row) -> str:
    return f"{row['case']}, {row['delay_ms']:g} ms"


def _timed(row: Row) -> str:
    return cell(row["mean_ms"]) + (f" ({row['hit_rate']:.2f})" if "hit_rate" in row else "")


def _loaded(row: Row) -> str:
    cpu = f", {row['cpu_us']:.0f} µs" if "cpu_us" in row else ""
    return f"{row['per_second']:,.0f} ({row['p99_ms']:.1f} ms{cpu})"


def _harm(rows: list[Row]) -> Iterator[Row]:
    for case in ADVERSE:
        direct, ours = (targets.pick(rows, case=case, side=side) for side in (DIRECT, PROXIED))
        yield {
            "case": case,
            "MB direct": direct["bytes"] / 2**20,
            "MB": ours["bytes"] / 2**20,
            "past allowance": ours["past_allowance"],
            "calls ÷ direct": ours["calls"] / direct["calls"],
            "mean wait ÷ direct": ours["mean_ms"] / direct["mean_ms"],
            "failed or wrong": ours["failures"] + ours["wrong"],
        }


def _steady(row: Row) -> str:
    figures = {name.removeprefix("steady_"): row[name] for name in row if "steady_" in name}
    return _loaded(figures)


def _raced(results: Results, *names: str) -> list[Row]:
    rows = (row for name in names for row in results[name])
    return _across([row | {"at": _at(row)} for row in rows], "at", "contender", _timed)


def _tables(results: Results, paper: Results) -> Results:
    ours = [row for row in results["traces"] if row["name"] == PRODUCT]
    costs = [
        {"": "its model, MB"} | {row["trace"]: cell(row["model_bytes"] / 2**20) for row in ours},
        {"": "its replay, CPU seconds"} | {row["trace"]: f"{row['seconds']:.0f}" for row in ours},
    ]
    policies = [
        row | {"name": row["name"] + " + prefetching" * row["prefetch"]}
        for row in results["policies"]
    ]
    mixed = [
        row | {"at": row["case"] + f", {row['client']}" * ("dialects" in row["case"])}
        for row in results["mixed"]
    ]
    misses = [row | {"at": _at(row)} for row in results["misses"]]
    return {
        **results,
        "raced": _raced(results, *_RACES),
        "paper": _raced(paper, *_RACES),
        "varied": _raced(results, "variations", "sweeps"),
        "bounds": [{"sizes": "small"} | row for row in results["bounds"]]
        + [{"sizes": "the paper's"} | row for row in paper["bounds"]],
        "mixed": _across(mixed, "at", "side", _loaded),
        "steady": _across([r for r in mixed if "steady_per_second" in r], "at", "side", _steady),
        "harm": list(_harm(results["harm"])),
        "contention": [row for row in results["harm"] if row["case"] not in ADVERSE],
        "misses": _across(misses, "at", "contender", lambda row: cell(row["median_ms"])),
        "apps": [{k: v for k, v in row.items() if k != "case"} for row in results["apps"]],
        "targets": [row for row in targets.summary(results) if not row.pop("met")],
        "traces": _across(results["traces"], "name", "trace", _scored) + costs,
        "policies": _across(policies, "name", "trace", lambda row: f"{row['hit_rate']:.3f}"),
        "sizes": _across(results["sizes"], "trace", "name", _weighed),
    }


def _headline(results: Results) -> Figure:
    figure = Figure((10, 3.3), layout="constrained")
    cases = {
        "SEQB, Zipf 1, 5 ms away\nms a read": ("seqb", "Zipf 1", 5),
        "SEQB, hot set 10× the cache, 2 ms away\nms a read": ("seqb", "hot set 10× cache", 2),
        "TPC-C, 2 ms away\nms a transaction": ("tpcc", "TPC-C", 2),
    }
    for axes, (title, (name, case, delay)) in zip(
        figure.subplots(1, 3), cases.items(), strict=True
    ):
        rows = [r for r in results[name] if (r["case"], r["delay_ms"]) == (case, delay)][:6]
        colours = ["C0" if row["contender"] == "adaptive" else "0.72" for row in rows]
        bars = axes.barh(
            [r["contender"] for r in rows], [r["mean_ms"] for r in rows], color=colours
        )
        axes.bar_label(bars, fmt="%.3g", padding=3)
        axes.set_title(title, fontsize=10, loc="left")
        axes.set(xticks=[], xmargin=0.2)
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    return figure


def main(docs: Path) -> None:
    results, paper = (
        json.loads((docs / "figures" / name).read_text()) for name in ("results.json", "paper.json")
    )
    tables = _tables(results, paper)
    for page in docs.glob("*.md"):
        page.write_text(
            _TABLE.sub(lambda at: at[1] + markdown(tables.get(at[2], _NOT_RUN)), page.read_text())
        )
    plots.save(_headline(results), docs / "figures" / "latency.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
