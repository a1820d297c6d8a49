"""A write is kept or refused, whatever has happened to the files of an open index."""

import contextlib
import os
import shutil
import subprocess
import sys

import pytest

import nearhash
from nearhash import StorageError
from support import in_another_process

KEYS = "print(json.dumps(list(nearhash.open(sys.argv[1]))))"


def copied(source, target):
    """In another process, since closing a file drops this one's locks on it."""
    subprocess.run(["cp", source / "data.mdb", target / "data.mdb"], check=True)


ACCIDENTS = {
    "deleted": lambda path, _: shutil.rmtree(path),
    "replaced": lambda path, copy: (shutil.rmtree(path), copy.rename(path)),
    "replaced, and the old one kept": lambda path, copy: (
        path.rename(path.with_name("old")),
        copy.rename(path),
    ),
    "replaced, but only the file": lambda path, copy: (copy / "data.mdb").replace(
        path / "data.mdb"
    ),
}


@pytest.mark.parametrize("accident", ACCIDENTS)
@pytest.mark.parametrize("is_under_way", [False, True])
def test_a_write_to_files_that_are_gone_is_refused(accident, is_under_way, path, tmp_path):
    def write(index):
        with index.transaction() if is_under_way else contextlib.nullcontext():
            ACCIDENTS[accident](path, tmp_path / "copy")
            index.add([2], "lost")

    with nearhash.create(path, "l2") as index:
        index.add([1], "old")
        index.backup(tmp_path / "copy")
        with pytest.raises(StorageError, match=f"was {accident.split(',')[0]} while it was open"):
            write(index)
        assert list(index) == ["old"]
    if path.exists():
        with nearhash.open(path) as index:
            index.add([2], "new")
        assert in_another_process(KEYS, path) == ["old", "new"]


def test_a_link_that_leads_elsewhere_stops_only_the_handles_opened_through_it(path, tmp_path):
    (link := tmp_path / "current").symlink_to(path)
    with nearhash.create(path, "l2") as direct, nearhash.open(link) as linked:
        direct.backup(tmp_path / "next")
        link.unlink()
        link.symlink_to(tmp_path / "next")
        with pytest.raises(StorageError, match="replaced"):
            linked.add([1])
        assert direct.add([1]).tolist() == [0]


def test_a_moved_index_keeps_its_writes(path, tmp_path):
    with nearhash.create(path, "l2") as index:
        path.rename(tmp_path / "moved")
        index.add([[1], [2]], ["a", "b"])
        index.remove("a")
        index.optimize()
        assert index.info()["file_bytes"] == (tmp_path / "moved" / "data.mdb").stat().st_size
        assert in_another_process(KEYS, tmp_path / "moved") == ["b"]


def test_a_backup_copied_over_the_open_file_stops_writes(path, tmp_path):
    with nearhash.create(path, "l2") as index:
        for _ in range(4):
            index.add([1])
        index.backup(tmp_path / "copy")
        copied(tmp_path / "copy", path)
        with pytest.raises(StorageError, match="overwritten"):
            index.add([2])
    assert in_another_process(KEYS, path) == [0, 1, 2, 3]


@contextlib.contextmanager
def other_writer(path):
    """Gives a function that adds a key in another process, and returns its complaint."""
    script = """
import nearhash, sys
index = nearhash.open(sys.argv[1])
print(flush=True)
for key in sys.stdin:
    try:
        index.add([1], key.strip())
        print(flush=True)
    except nearhash.StorageError as error:
        print(error, flush=True)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as process:

        def add(key):
            print(key, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        assert process.stdout.readline() == "\n"
        yield add


def test_no_write_is_made_while_two_lock_files_are_in_use(path):
    with nearhash.create(path, "l2") as index:
        (path / "lock.mdb").unlink()
        index.add([1], "alone")
        with other_writer(path) as add:
            assert "lock.mdb was deleted" in add("refused")
            # This joins the new lock file.
            index.add([1], "first")
            assert add("second") == ""
            index.add([1], "third")
            assert list(index) == ["alone", "first", "second", "third"]
        index.check()


def test_a_transaction_is_refused_if_another_lock_file_has_come_into_use(path):
    def write(index, others):
        with index.transaction():
            index.add([1], "refused")
            (path / "lock.mdb").unlink()
            others.enter_context(other_writer(path))

    with nearhash.create(path, "l2") as index, contextlib.ExitStack() as others:
        with pytest.raises(StorageError, match=r"lock\.mdb was deleted"):
            write(index, others)
        assert len(index) == 0


def test_a_commit_under_another_lock_file_is_never_overwritten(path):
    with nearhash.create(path, "l2") as index:
        (path / "lock.mdb").unlink()
        # Closing the file drops this process's locks, which hides it from the other.
        (path / "data.mdb").read_bytes()
        with other_writer(path) as add:
            assert add("theirs") == ""
        with pytest.raises(StorageError, match=r"lock\.mdb replaced"):
            index.add([1], "ours")
    assert in_another_process(KEYS, path) == ["theirs"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_forked_child_takes_the_settings_of_the_index_that_it_finds(path):
    script = """
        import os, shutil
        old, text = nearhash.create(sys.argv[1], "l2"), "the same eight words in the same order"
        old.add([1, 2])
        shutil.rmtree(sys.argv[1])
        shingles = nearhash.chars(3)
        with nearhash.create(sys.argv[1], "jaccard", threshold=0.8, shingles=shingles) as new:
            new.add(text)
        if not os.fork():
            print(json.dumps([list(old.within(text)), old.add(text).tolist()]), flush=True)
            os._exit(0)
        assert os.wait()[1] == 0
    """
    assert in_another_process(script, path) == [[[0, 0]], [1]]
