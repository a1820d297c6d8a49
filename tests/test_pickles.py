"""Pickles of earlier releases load, and new ones name only public paths."""

import io
import pickle

import pytest

import nearhash
import pickled
from support import in_another_process

RELEASES = sorted(it.name.partition(".")[0] for it in pickled.STORED.iterdir())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    pickled.fill(folder := tmp_path_factory.mktemp("pickled"))
    return folder


@pytest.mark.parametrize("release", RELEASES)
def test_stored_pickles_behave_as_they_did(release, folder):
    samples = pickled.stored(release, folder)
    assert len(samples) > 40
    for name, (data, seen) in samples.items():
        value = pickle.loads(data)
        assert pickled.seen(name, value) == seen, name
        assert pickled.seen(name, pickle.loads(pickle.dumps(value))) == seen, name


@pytest.mark.parametrize("name", ["index", "tables", "minhash"])
def test_an_old_pickle_needs_no_import_before_it(name, folder, tmp_path):
    (file := tmp_path / "old").write_bytes(pickled.stored("format-2", folder)[name][0])
    script = """
        import pickle
        for module in [it for it in sys.modules if it.startswith("nearhash") and "_core" not in it]:
            del sys.modules[module]
        print(json.dumps(type(pickle.load(open(sys.argv[1], "rb"))).__name__.lower()))
    """
    assert in_another_process(script, file) == name


def test_new_pickles_name_only_public_paths(folder):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    with nearhash.create(None, "jaccard") as index:
        values = [index.get(index.add("a text")[0]), nearhash.chars(3, symbols=True)]
    values += [make(folder) for make, _ in pickled.CASES.values()]
    for package in (nearhash, nearhash.plan, nearhash.cascades, nearhash.dask):
        values += [it for name in package.__all__ if callable(it := getattr(package, name))]
    loaded = Watching(io.BytesIO(pickle.dumps(values))).load()
    assert loaded[1] == values[1]
    assert "nearhash.plan.Tables" in named
    assert [name for name in named if name.startswith("nearhash") and "._" in name] == []
