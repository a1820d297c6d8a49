"""What tools see of the public names: their source, their types and the version."""

import importlib
import importlib.metadata
import inspect
import re
from pathlib import Path

import pytest

import nearhash

ROOT = Path(__file__).parent.parent
PACKAGES = [
    "",
    ".plan",
    ".families",
    ".cascades",
    ".dask",
    ".sklearn",
    ".langchain",
    ".curves",
    ".llama_index",
]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_definition_shows_its_source(package):
    module = importlib.import_module(f"nearhash{package}")
    for name in module.__all__:
        if callable(definition := getattr(module, name)):
            assert re.search(rf"^(class|def) {name}\b", inspect.getsource(definition), re.M)
            assert str(definition.__module__) == module.__name__


def test_index_defines_all_its_methods_itself():
    assert nearhash.Index.__bases__ == (object,)


def test_the_version_is_the_same_everywhere(cli):
    version = importlib.metadata.version("nearhash")
    assert (nearhash.__version__, cli("--version").split()[-1]) == (version, version)
    assert re.search("^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[1] == version
