"""What the host limits, and what nearhash does."""

import contextlib
import os
import shutil
import stat
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import lmdb
import numpy as np
import pytest

import nearhash
from nearhash.plan import Scan
from support import in_another_process, slow

FILL = """
    import numpy as np, os, resource
    index, items = nearhash.create(sys.argv[1], "l2"), np.ones((100, 500))
    {restrict}
    try:
        while True:
            index.add(items)
    except nearhash.StorageError as error:
        cause, count = str(error), len(index)
    index.check()
    assert count > 0 and count % 100 == 0 and len(index.search(items[0], 10**6)) == count
    try:
        index.backup(sys.argv[1] + ".copy")
    except nearhash.StorageError:
        assert not os.path.exists(sys.argv[1] + ".copy")
    index.close()
    index = nearhash.open(sys.argv[1])
    {relieve}
    index.add(items)
    index.check()
    print(json.dumps([cause, len(index) - count]))
"""


def test_a_file_size_limit_keeps_the_last_commit(path):
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, ({}, -1))"
    script = FILL.format(restrict=limit.format(2_000_000), relieve=limit.format(-1))
    cause, added = in_another_process(script, path)
    assert added == 100
    assert "file-size limit" in cause or "too large" in cause


def unshared(*command):
    """A prefix that runs a program in namespaces of its own, if that can be done here."""
    prefix = ["unshare", *["--map-root-user"] * (os.getuid() != 0), *command]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("namespaces cannot be made here")
    return prefix


def on_a_small_disk(folder):
    return unshared(
        "--mount", "sh", "-c", f'mount -t tmpfs -o size=4m x "{folder}" && exec "$0" "$@"'
    )


def test_a_full_disk_keeps_the_last_commit(tmp_path):
    script = FILL.format(
        restrict="open(sys.argv[1] + '.ballast', 'wb').write(bytes(1 << 20))",
        relieve="""try:
        nearhash.create(sys.argv[1] + ".new", "l2")
    except nearhash.StorageError:
        os.remove(sys.argv[1] + ".ballast")""",
    )
    cause, added = in_another_process(script, tmp_path / "index", prefix=on_a_small_disk(tmp_path))
    assert added == 100
    assert "full disk" in cause or "No space" in cause


def test_a_backup_is_read_on_a_full_disk_and_written_once_there_is_room(tmp_path):
    script = """
        import errno, os, pytest
        os.chdir(sys.argv[1])
        with nearhash.create("index", "l2") as index:
            index.add([[1], [2]])
            index.backup("copy")
        with pytest.raises(OSError), open("ballast", "wb", buffering=0) as file:
            while True:
                file.write(bytes(4096))
        with nearhash.open("copy", readonly=True) as reader, nearhash.open("copy") as writer:
            assert list(reader.search([2], 1)) == [(1, 0)]
            with pytest.raises(nearhash.StorageError) as raised:
                writer.add([3])
            assert raised.value.errno == errno.ENOSPC
            os.remove("ballast")
            writer.add([3])
            print(list(reader))
    """
    assert in_another_process(script, tmp_path, prefix=on_a_small_disk(tmp_path)) == [0, 1, 2]


@pytest.mark.parametrize("most_bytes", [1000, 100_000])
def test_what_cannot_be_made_leaves_no_folder_that_was_not_there(most_bytes, tmp_path):
    script = """
        import numpy, os, pytest, resource
        os.chdir(sys.argv[1])
        os.mkdir("ours")
        (index := nearhash.create(None, "l2")).add(numpy.ones((100, 500)))
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]), -1))
        for path in ("ours", "ours/new/index", "new"):
            for make in (index.backup, lambda path: nearhash.create(path, "l2")):
                with pytest.raises(nearhash.StorageError):
                    make(path)
    """
    in_another_process(script, tmp_path, most_bytes)
    assert list(tmp_path.rglob("*")) == [tmp_path / "ours"]


def test_of_two_containers_with_one_process_id_the_second_reads_until_the_first_ends(path):
    script = """
import nearhash, os, sys
index = nearhash.open(sys.argv[1])
for key in sys.stdin:
    try:
        index.add([1], int(key))
    except nearhash.StorageError as error:
        print("--pid=container" in str(error), end=" ")
    print(os.getpid(), list(index), flush=True)
"""

    def add(container, key):
        print(key, file=container.stdin, flush=True)
        return container.stdout.readline().strip()

    nearhash.create(path, "l2").close()
    command = [*unshared("--pid", "--fork"), sys.executable, "-c", script, path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as first:
        assert add(first, 1) == "1 [1]"
        with subprocess.Popen(command, **pipes) as second:
            assert add(second, 2) == "True 1 [1]"
            assert add(first, 3) == "1 [1, 3]"
            assert add(second, 4) == "True 1 [1, 3]"
            first.communicate()
            assert add(second, 5) == "1 [1, 3, 5]"


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("payload_bytes", [2_000_000, slow(60_000)])
def test_a_merge_does_not_hold_all_payloads_at_once(payload_bytes):
    script = """
        import resource
        size, total = int(sys.argv[1]), 600_000_000
        old, new = (nearhash.create(None, "l2", plan=nearhash.plan.Scan()) for _ in range(2))
        for _ in range(total // 12_000_000):
            old.add([[1]] * (12_000_000 // size), payloads=["x" * size] * (12_000_000 // size))
        # This counts private memory, and not the map of the file.
        status = open("/proc/self/status").read()
        used = int(status.partition("VmData:")[2].split()[0]) << 10
        resource.setrlimit(resource.RLIMIT_DATA, (used + total // 2, -1))
        print(new.merge(old) * size)
    """
    assert in_another_process(script, payload_bytes) == 600_000_000


#: Leaves so many megabytes of address space.
CAP = """
    import numpy as np, resource, signal, time
    signal.alarm(100)
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + {} * 2**20, -1))
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


@linux
def test_an_address_space_limit(path):
    script = """
    rng = np.random.default_rng(0)
    index, other = nearhash.create(sys.argv[1], "l2", recall=1), nearhash.create(None, "l2")
    for _ in range(10):
        index.add(items := rng.random((3000, 128), np.float32))
    other.add(items)
    assert index.search(items[5], 1).keys[0] == 27_005
    refused = 0
    for call in (
        lambda: index.search(items, 30_000),
        lambda: index.within(items, radius=np.inf),
        lambda: index.pairs(radius=np.inf),
        lambda: nearhash.create(None, "jaccard").add("a " * 2**25),
        lambda: nearhash.families.Hyperplanes(4096, count=10**5).hash(np.ones(4096)),
    ):
        try:
            call()
        except MemoryError:
            refused += 1
    index.check()
    print(refused)
    """
    assert in_another_process(CAP.format(900) + script, path) == 5


@linux
def test_hundreds_of_indexes_share_the_address_space_and_any_can_take_a_large_write():
    script = """
    import os
    from nearhash.plan import Scan
    resource.setrlimit(resource.RLIMIT_NOFILE, (640, 640))
    indexes = [nearhash.create(None, "l2", plan=Scan(), threads=1) for _ in range(200)]
    for index in indexes:
        with index.transaction():
            index.add([1] * 1024)
    items = np.ones((10_000, 1024), np.float32)
    indexes[0].add(items)
    for index in indexes[1:3]:
        with index.transaction():
            index.add(items)
    assert len(bytearray(300 << 20))
    print(sum(len(index.search(items[0], 2)) for index in indexes))
    """
    assert in_another_process(CAP.format(2000) + script) == 203


@linux
def test_a_started_program_inherits_no_file(path):
    with nearhash.create(path, "l2") as index:
        index.add([1])
        index.optimize()
        listing = subprocess.run(
            ["ls", "-l", "/proc/self/fd"], capture_output=True, close_fds=False
        )
    assert b"pipe" in listing.stdout
    assert b".mdb" not in listing.stdout


@pytest.mark.parametrize("page_size", [8192, 16_384, 32_768])
def test_a_backup_from_a_machine_with_larger_pages(page_size, path, tmp_path, rng):
    with nearhash.create(None, "l2") as index:
        index.add(items := rng.random((5000, 32)), payloads=range(5000))
        index.backup(tmp_path / "backup")
    # LMDB keeps the page size that it finds in the two headers of an empty file.
    lmdb.open(str(path)).close()
    with (path / "data.mdb").open("r+b") as file:
        header = bytearray(file.read(4096))
        header[40:44] = page_size.to_bytes(4, "little")
        file.seek(0)
        file.write(b"".join(bytes([n]) + header[1:].ljust(page_size - 1, b"\0") for n in (0, 1)))
    with (
        lmdb.open(str(tmp_path / "backup"), max_dbs=5) as source,
        lmdb.open(str(path), max_dbs=5, map_size=1 << 28) as target,
        source.begin(write=True) as reading,
        target.begin(write=True) as writing,
    ):
        assert target.stat()["psize"] == page_size
        for name in list(reading.cursor().iternext(values=False)):
            entries = reading.cursor(source.open_db(name, reading))
            writing.cursor(target.open_db(name, writing)).putmulti(entries)
    with nearhash.open(path) as index:
        assert index.search(items[:50], 1).keys.tolist() == list(range(50))
        index.remove(range(2500))
        index.optimize()
        index.backup(tmp_path / "again")
        assert index.search(items[-1], 1)[0] == (4999, 0)


@pytest.mark.parametrize("poison", [2, np.nan])
def test_an_array_that_another_thread_changes_leaves_a_sound_index(poison, rng):
    items, stop = rng.random((4000, 64), np.float32), threading.Event()

    def change():
        while not stop.is_set():
            items[:, 0] = poison
            items[:, 0] = 1

    thread = threading.Thread(target=change)
    thread.start()
    try:
        for _ in range(15):
            with nearhash.create(None, "l2", plan=Scan()) as index:
                with contextlib.suppress(nearhash.InputError):
                    index.add(items)
                index.check()
                assert np.isfinite(index.search(np.ones(64), 4000).distances).sum() == len(index)
    finally:
        stop.set()
        thread.join()


@linux
def test_past_a_stated_limit_comes_a_quick_input_error():
    script = """
    from nearhash import create, families, plan
    vectors, sets = create(None, "l2", recall=1), create(None, "jaccard")
    vectors.add(many := np.zeros((50_000, 1)))
    deep, shared, circular = [], [0], []
    for _ in range(10**5):
        deep = [deep]
    for _ in range(100):
        shared = [shared, shared]
    circular.append(circular)
    messages = []
    for call in (
        lambda: create(None, "l2", dim=2**20 + 1),
        lambda: vectors.add(np.broadcast_to(0.0, (10**6, 10**9))),
        lambda: sets.add("text", "k" * (2**20 + 1)),
        lambda: vectors.add([1], payloads="p" * (2**26 + 1)),
        lambda: vectors.add([1], payloads=shared),
        lambda: vectors.add([1], payloads=np.broadcast_to(0, 10**12)),
        lambda: vectors.add([1], payloads=deep),
        lambda: vectors.add([1], payloads=circular),
        lambda: sets.add([range(10**15)]),
        lambda: sets.add("a" * (2**28 + 1)),
        lambda: vectors.search(many, 10**9),
        lambda: plan.textbook(families.Gaussian(8, 4), 2**32, 1, 1.01),
        lambda: plan.projections("l2", dim=8, radius=1, n=10, k=32, fast="query"),
    ):
        start = time.process_time()
        try:
            call()
        except nearhash.InputError as error:
            messages.append(str(error))
        assert time.process_time() - start < 2
    assert (len(vectors), len(sets)) == (50_000, 0)
    print(json.dumps(messages))
    """
    limits = ["1,048,576"] * 3 + ["67,108,864 bytes"] * 3 + ["limit of 256"] * 2
    limits += ["67108864 tokens", "268435456 characters", "2147483648", "4,096", "max_bytes"]
    for message, limit in zip(in_another_process(CAP.format(1500) + script), limits, strict=True):
        assert limit in message


def test_the_import_leaves_the_planner_and_every_dependency_but_numpy_for_later():
    script = """
        loaded = list(sys.modules)
        assert nearhash.plan.fit and nearhash.families.Cube and "digests" in dir(nearhash)
        print(json.dumps(loaded))
    """
    late = {"click", "tqdm", "scipy", "nearhash.families", "nearhash.plan._planner"}
    assert not late & set(in_another_process(script))


def test_what_is_at_a_limit_is_kept():
    key, payload = "k" * 2**20, 0
    for _ in range(256):
        payload = [payload]
    with nearhash.create(None, "l2") as index:
        index.add(np.ones(2**20), key, payloads=payload)
        assert (index.payload(key), index.search(np.ones(2**20)).keys[0]) == (payload, key)


def test_a_read_only_directory_can_be_read_and_holds_writers_off_meanwhile():
    """The superuser may write anywhere, so the reader gives that up."""
    script = """
    import numpy as np, os, signal, threading, time
    from nearhash.plan import Scan
    signal.alarm(60)
    path, items = sys.argv[1], np.random.default_rng(0).random((4000, 32))
    owner = nearhash.create(path, "lp", p=1.7, plan=Scan(), threads=1)
    owner.add(items)
    for name in ("data.mdb", "lock.mdb", ""):
        os.chmod(os.path.join(path, name), 0o444 if name else 0o555)
    ready, tell = os.pipe()
    if (child := os.fork()) == 0:
        if os.getuid() == 0:
            os.setuid(65534)
        index = nearhash.open(path, threads=1)
        index.check()
        try:
            index.add(items[0])
        except nearhash.StorageError as error:
            assert "read-only" in str(error)
            os.write(tell, b".")
        assert (index.search(items[:100], 4000).keys[::4000] == np.arange(100)).all()

        def read_until_the_last_write():
            while len(index) == 4000:
                index.search(items[:10], 4000)

        # Their calls overlap, so the ticket is never free unless the writer makes it so.
        threads = [threading.Thread(target=read_until_the_last_write) for _ in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        os._exit(0)
    os.close(tell)
    assert os.read(ready, 1)
    time.sleep(0.1)
    for _ in range(3):
        owner.add(items[::-1], range(4000))
        time.sleep(0.1)
    owner.add(items[0])
    print(os.waitpid(child, 0)[1])
    """
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o755)
        assert in_another_process(script, Path(scratch, "index")) == 0


@pytest.mark.parametrize("name", ["индекс 索引 🙂", "a\nb 'c' %s", "caf\udce9"])
def test_any_path(name, tmp_path):
    with nearhash.create(tmp_path / name / name, "l2") as index:
        index.add([1])
        index.backup(os.fsencode(tmp_path / name))
    with nearhash.open(str(tmp_path / name)) as index:
        assert (len(index), index.info()["path"]) == (1, str(tmp_path / name))


@pytest.mark.parametrize("umask", [0o002, 0o077])
def test_files_follow_the_umask(umask, path):
    before = os.umask(umask)
    try:
        with nearhash.create(path, "l2") as index:
            index.backup(path / "copy")
    finally:
        os.umask(before)
    for file in [path, *path.rglob("*")]:
        assert stat.S_IMODE(file.stat().st_mode) == (0o777 if file.is_dir() else 0o666) & ~umask
