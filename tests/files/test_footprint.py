"""What reading a file holds in memory, and what it leaves as it was."""

import csv
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nearhash
from nearhash import cascades
from nearhash._files import rows
from support import in_another_process

MEGABYTE = 1 << 20


def test_long_cells_are_read_in_any_thread_under_the_hosts_own_limit(tmp_path):
    names = [f"{letter}{'x' * 200_000}" for letter in "abc"]
    (path := tmp_path / "edges.csv").write_text(f'from,to\n"{names[0]}",{names[1]}\nb,{names[2]}\n')
    before = csv.field_size_limit(50)
    try:
        with ThreadPoolExecutor(4) as threads:
            graphs = list(threads.map(cascades.Graph.read, [path] * 8))
        assert csv.field_size_limit() == 50
    finally:
        csv.field_size_limit(before)
    assert all(set(names) < set(graph.nodes) for graph in graphs)


def test_the_library_leaves_the_settings_of_its_process_alone(tmp_path):
    (tmp_path / "edges.csv").write_text("from,to\nx,y\n")
    code = """
        import csv, os, signal, warnings, numpy as np, scipy.stats
        def settings():
            handlers = [signal.getsignal(it) for it in signal.valid_signals()]
            limits = csv.field_size_limit(), sys.getrecursionlimit(), sys.getswitchinterval()
            return repr([handlers, limits, warnings.filters, np.geterr(), os.environ, os.getcwd()])
        before = settings()
        from nearhash import cascades
        cascades.Graph.read(sys.argv[1] + "/edges.csv")
        with nearhash.create(None, "l2") as index:
            index.add(np.eye(3)), index.optimize(), index.export(sys.argv[1] + "/all.jsonl")
        print(json.dumps([before, settings()]))
    """
    before, after = in_another_process(code, tmp_path)
    assert before == after


@pytest.mark.parametrize("name", ["export.jsonl", "export.parquet", "own.jsonl", "own.parquet"])
def test_add_holds_few_long_payloads_at_once(name, cli, monkeypatch):
    # They are equal, so that Parquet holds only one.
    payloads = [{"page": "p" * (MEGABYTE // 4)}] * 240
    table = pd.DataFrame(payloads).assign(text=[f"text {it}" for it in range(240)])
    if name == "own.parquet":
        table.to_parquet(name)
    elif name == "own.jsonl":
        table.to_json(name, orient="records", lines=True)
    else:
        with nearhash.create(None, "l2") as index:
            index.add(np.ones((240, 2)), payloads=payloads)
            index.export(name)
    monkeypatch.setattr(rows, "BLOCK_BYTES", MEGABYTE)
    monkeypatch.setattr(rows, "SURVEYED_BYTES", MEGABYTE)
    tracemalloc.start()
    try:
        cli("add", "new.nh", name, "--payloads")
        assert tracemalloc.get_traced_memory()[1] < 25 * MEGABYTE
    finally:
        tracemalloc.stop()
    with nearhash.open(Path("new.nh")) as index:
        assert [index.payload(key) for key in index] == payloads
