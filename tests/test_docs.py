"""The manual's examples run, and its names and links exist."""

import re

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


def test_the_api_page_has_every_public_name():
    text = (PROJECT / "docs/api.md").read_text()
    assert [name for name in llg.__all__ if f"`{name}" not in text] == []
