"""From shards to shards, against datatrove's MinHash pipeline with its default settings."""

from __future__ import annotations

import functools
import subprocess
import sys
from pathlib import Path

import corpora
import measure

#: Of the twelve shards of source.
_SHARDS = 2


def _datatrove(shards: Path, output: Path) -> None:
    from datatrove.executor import LocalPipelineExecutor
    from datatrove.pipeline.dedup import minhash
    from datatrove.pipeline.readers import JsonlReader
    from datatrove.pipeline.writers import JsonlWriter

    signatures, pairs, dropped = (f"{output}-{it}" for it in ("signatures", "pairs", "dropped"))
    reader, writer = JsonlReader(str(shards)), JsonlWriter(str(output), compression=None)
    stages = [
        ([reader, minhash.MinhashDedupSignature(signatures)], _SHARDS),
        ([minhash.MinhashDedupBuckets(signatures, pairs)], minhash.MinhashConfig().num_buckets),
        ([minhash.MinhashDedupCluster(pairs, dropped)], 1),
        ([reader, minhash.MinhashDedupFilter(dropped), writer], _SHARDS),
    ]
    for number, (steps, tasks) in enumerate(stages):
        logs = f"{output}-logs-{number}"
        LocalPipelineExecutor(steps, tasks, min(tasks, measure.THREADS), logs).run()


def _nearhash(shards: Path, output: Path) -> None:
    command = [sys.executable, "-m", "nearhash", "dedup", str(shards), "--output", str(output)]
    subprocess.run([*command, "--threads", str(measure.THREADS)], check=True, capture_output=True)


def _records(folder: Path) -> int:
    return sum(file.read_bytes().count(b"\n") for file in folder.iterdir())


def against_datatrove() -> None:
    rows = []
    with measure.scratch() as path:
        corpora.write_shards(shards := path / "shards")
        for shard in sorted(shards.iterdir())[_SHARDS:]:
            shard.unlink()
        for name, run in {"nearhash": _nearhash, "datatrove": _datatrove}.items():
            seconds = measure.seconds(functools.partial(run, shards, path / name))
            dropped = _records(shards) - _records(path / name)
            rows.append({"tool": name, "seconds": seconds, "dropped": dropped})
        title = f"{_records(shards):,} files in {measure.disk_bytes(shards) / 1e6:.0f} MB"
    measure.table(f"source: {title}, from shards to shards", rows)
