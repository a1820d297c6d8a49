"""The examples in the docs and in the docstrings run, and print what they say."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import nearhash

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if ">>>" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8").replace("\n```", "\n\n```")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.repeat
@pytest.mark.filterwarnings("ignore")
def test_the_readmes_example_with_a_real_model(tmp_path, monkeypatch, capsys):
    """It downloads the model, and its library is too large for `make test`."""
    monkeypatch.chdir(tmp_path)
    (script,) = re.findall(
        r"```python\n(import .*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
    )
    exec(script, {})
    assert capsys.readouterr().out.splitlines()[-1] == script.rpartition("# ")[2].strip()


@pytest.mark.repeat
def test_the_retrieval_guide_with_a_real_model(tmp_path):
    page = (ROOT / "docs/guides/retrieval.md").read_text("utf-8")
    for script, name in re.findall(r"```python\n(# (\w+\.py)\n.*?)```", page, re.S):
        (tmp_path / name).write_text(script)
        printed = subprocess.check_output([sys.executable, name], cwd=tmp_path, text=True)
    assert [printed] == re.findall(r"```text\n(.*?)```", page, re.S)


def test_links_from_the_top_lead_to_files():
    for page in ("README.md", "CONTRIBUTING.md"):
        links = re.findall(r"\]\(([^)#]+)", (ROOT / page).read_text("utf-8"))
        assert [link for link in links if not (ROOT / link).exists()] == []
        assert links


def test_docstrings():
    names = [it.name for it in pkgutil.walk_packages(nearhash.__path__, "nearhash.")]
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for module in map(importlib.import_module, ["nearhash", *names]):
        for examples in finder.find(module):
            runner.run(examples)
    assert runner.failures == 0
    assert runner.tries > 20
