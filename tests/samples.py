"""The stored indexes in `stored/`."""

import json
import lzma
from pathlib import Path

import numpy as np

SAMPLES = sorted(Path(__file__).parent.glob("stored/format-*/*.json"))


def unpack(sample, path):
    """Puts the index at `path`, and returns what is expected of it."""
    path.mkdir(exist_ok=True)
    (path / "data.mdb").write_bytes(lzma.decompress(sample.with_suffix(".mdb.xz").read_bytes()))
    expected = json.loads(sample.read_text())
    if expected["metric"] in ("hamming", "tanimoto"):
        expected["queries"] = np.array(expected["queries"], np.uint8)
    return expected
