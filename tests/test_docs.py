"""The manual's examples run, and its names and links exist."""

import doctest
import inspect
import re
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import PROJECT

import llg_fenicsx as llg

pytestmark = pytest.mark.serial
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def examples(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"__name__": "__main__"}
    exec(compile(examples(page), page, "exec"), names)
    assert names["llg"] is llg


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text()
    tests = "".join(path.name + path.read_text() for path in PROJECT.glob("tests/**/test_*.py"))
    assert [f for f in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / f).exists()] == []
    assert [name for name in re.findall(r"\btest_\w+", text) if name not in tests] == []


def test_the_gallery_has_every_demo():
    helpers, text = {"figures", "sweeps", "unit_cube"}, (PROJECT / "docs/gallery.md").read_text()
    demos = {path.stem for path in PROJECT.glob("demos/*.py")} - helpers
    assert [name for name in demos if f"](../demos/{name}.py)" not in text] == []


def test_the_api_page_has_every_public_name():
    text = (PROJECT / "docs/api.md").read_text()
    assert [name for name in llg.__all__ if f"`{name}" not in text] == []


NAMES = [name for name in llg.__all__ if callable(getattr(llg, name))]


@pytest.mark.parametrize("name", NAMES)
def test_each_public_name_has_an_example_that_runs(name, folder, monkeypatch):
    """docs/api.md lists the names that the examples take for granted."""
    monkeypatch.chdir(folder)
    given = {"llg": llg, "np": np, "dataclass": dataclass, "__name__": "__main__"}
    given |= {"mesh": llg.box((8, 4, 4), h=2, unit=1e-9, structured=True)}
    given |= {"permalloy": llg.Material(Ms=8e5, A=1.3e-11, alpha=0.02)}
    public = getattr(llg, name)
    assert ">>>" in inspect.getdoc(public)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(public, name, globs=given):
        assert runner.run(test).failed == 0
