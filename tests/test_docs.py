"""The examples in the README, the manual and the docstrings run as they are written."""

import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path
from types import ModuleType

import pytest

import talweg

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def run_doctests(text, name, namespace):
    test = doctest.DocTestParser().get_doctest(text, namespace, name, name, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(test, clear_globs=False)
    namespace.update(test.globs)
    assert outcome.attempted > 0, f"{name} has no example"
    assert outcome.failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if block.startswith(">>>"):
            run_doctests(block, page.name, vars(module))
        else:
            exec(compile(block, page.name, "exec"), vars(module))


@pytest.mark.parametrize("name", talweg.__all__)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_doctests(inspect.getdoc(getattr(talweg, name)), name, {"talweg": talweg})


def test_quick_start(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert "compiled" in printed
    assert "-17.579" in printed
    assert "3.932" in printed
