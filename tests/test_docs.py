"""The manual's references, held to the product. `tests/config` does the same for the settings."""

import re

import click
import pytest

from palpatine.cli.main import COMMANDS, main
from palpatine.config.mistakes import dotted_keys
from palpatine.lab.bench.suite import BENCHMARKS
from palpatine.lab.processes import free_address
from tests.support import ROOT, connect

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def listed(page, pattern):
    """What the first cells of a page's tables name."""
    return sorted(re.findall(rf"^\| `{pattern}", (DOCS / page).read_text(), re.M))


def spans(page):
    return re.findall(r"`([^`\n]+)`", page.read_text())


def test_each_metric_is_listed_once_with_its_labels(gateway, serve):
    proxy = serve(gateway, "mode=observe", f"feed.address={free_address()}", "feed.secret=s")
    connect(proxy).table("t").row(b"r1")
    scrape = proxy.get("/metrics")
    names = re.findall(r"^# TYPE (palpatine_\w+)", scrape, re.M)
    assert listed("metrics.md", r"(palpatine_\w+)") == sorted(names)
    for name, labels in listed("metrics.md", r"(palpatine_\w+)\{?([\w,]*)"):
        for sample in re.findall(rf"^{name}(?:_count)?(\{{.*\}})? ", scrape, re.M):
            assert sorted(re.findall(r'(\w+)="', sample)) == sorted(re.findall(r"\w+", labels))


def test_each_command_and_make_target_is_listed_once():
    assert listed("commands.md", r"palpatine ([\w-]+)") == sorted(COMMANDS)
    (targets,) = re.findall(r"^\.PHONY: (.*)", (ROOT / "Makefile").read_text(), re.M)
    assert listed("commands.md", r"make ([\w-]+)") == sorted(targets.split())


def test_each_benchmark_is_named_and_each_table_is_filled():
    pages = "".join(page.read_text() for page in PAGES)
    assert [name for name in BENCHMARKS if f"`{name}`" not in pages] == []
    assert re.findall(r"<!-- (\w+) -->\n(?!\|)", pages) == []
    assert "This benchmark has not been run" not in pages


@each_page
def test_the_flags_that_a_page_shows_exist(page):
    for name, rest in re.findall(r"(?:^|`)palpatine (\w[\w-]*)([^`#\n]*)", page.read_text(), re.M):
        if name != "COMMAND":
            command = main.get_command(click.Context(main), name)
            flags = {flag for parameter in command.params for flag in parameter.opts}
            assert set(re.findall(r" (--?[\w-]+)", rest)) <= flags


@each_page
def test_the_settings_that_a_page_names_exist(page):
    keys = set(dotted_keys())
    sections = "|".join({key.partition(".")[0] for key in keys})
    named = {found[0] for span in spans(page) if (found := re.match(rf"({sections})\.\w+", span))}
    assert named <= keys


@each_page
def test_the_files_and_headings_that_a_page_names_exist(page):
    for span in spans(page):
        if re.fullmatch(r"(cache|cli|config|deploy|lab|mining|proxy|tests)/[\w/.]*", span):
            assert (ROOT / span).exists()
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
