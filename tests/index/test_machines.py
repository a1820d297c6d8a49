"""Other processors' kernels, and a file that is not in memory."""

import os
from pathlib import Path

import numpy as np
import pytest

import nearhash
from support import clustered, favour_graphs, in_another_process, scattered

ANSWERS = """
    import numpy
    index, queries = nearhash.open(sys.argv[1]), numpy.load(sys.argv[2])
    asked = [index.search(queries, recall=recall) for recall in (0.7, 1)]
    asked += [index.search(queries, recall=0.7, guarantee="proven"), [index.search(queries[0])]]
    asked += [index.search(queries)]
    print(json.dumps([[list(hits) for hits in answers] for answers in asked]))
"""


@pytest.mark.parametrize(
    ("name", "dim"), [("l2", 37), ("cosine", 37), ("hamming", 37), ("l2", 200)]
)
def test_every_width_of_vector_gives_the_same_answers(name, dim, path, tmp_path, rng, monkeypatch):
    if has_graph := dim == 200:
        favour_graphs(monkeypatch)
    items = clustered(name, rng, 3050, dim)
    np.save(queries := tmp_path / "queries.npy", items[:50])
    with nearhash.create(path, name, method="cells", seed=1) as index:
        index.add(items[50:])
        index.optimize()
        assert ("graph" in index.info()) == has_graph
    portable, *others = (
        in_another_process(ANSWERS, path, queries, NEARHASH_TEST_VECTOR_BITS=bits)
        for bits in ("0", "128", "256", "512")
    )
    assert others == [portable] * 3


FIRST_QUERY = """
    import numpy

    def read():
        return int(open("/proc/self/io").read().split("read_bytes:")[1].split()[0])

    before = read()
    with nearhash.open(sys.argv[1]) as index:
        hits = index.search(index.get(7))
        print(json.dumps([hits.keys[0].item(), hits.guarantee, read() - before]))
"""


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="reads are not counted here")
def test_the_first_query_on_a_cold_file_reads_little_of_it(path, rng):
    with nearhash.create(path, "l2", seed=1) as index:
        index.add(clustered("l2", rng, 60_000, dim=256))
    # This brings Python's own files into memory.
    in_another_process(FIRST_QUERY, path)
    with (path / "data.mdb").open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    key, guarantee, read = in_another_process(FIRST_QUERY, path)
    if read == 0:
        pytest.skip("this file system lives in memory")
    assert (key, guarantee) == (7, "measured")
    assert read < (path / "data.mdb").stat().st_size / 4


@pytest.mark.skipif(not Path("/proc/self/smaps").exists(), reason="advice is not shown here")
def test_the_system_reads_ahead_only_during_a_sweep(path, rng, monkeypatch):
    def is_random():
        regions = Path("/proc/self/smaps").read_text().split(str(path / "data.mdb"))[1:]
        (flags,) = (region.split("VmFlags:")[1].partition("\n")[0] for region in regions)
        return "rr" in flags.split()

    monkeypatch.setattr("nearhash._index.connection._HEADROOM", 1 << 20)
    with nearhash.create(path, "l2", recall=1) as index:
        for _ in range(2):
            assert is_random()
            with index.transaction():
                assert not is_random()
            # The map grows, and may move.
            index.add(scattered("l2", rng, 5000, dim=200))
        index.check()
        assert is_random()
