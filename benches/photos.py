"""A folder of photos, beside a plain loop over `imagehash`."""

from __future__ import annotations

import imagehash
import numpy as np
from PIL import Image

import corpora
import measure
import nearhash

_PHOTOS, _SIZE = 24, (4000, 3000)


def beside_a_loop() -> None:
    """The photos are wallpapers at a camera's size, with a sensor's noise."""
    rng = np.random.default_rng(0)
    with measure.scratch() as path:
        for number, file in enumerate(corpora.wallpapers()[:_PHOTOS]):
            pixels = np.asarray(Image.open(file).convert("RGB").resize(_SIZE), np.int16)
            noisy = (pixels + rng.integers(-4, 5, pixels.shape, np.int16)).clip(0, 255)
            Image.fromarray(noisy.astype(np.uint8)).save(path / f"{number}.jpg", quality=92)
        files = sorted(path.iterdir())

        def loop() -> None:
            with nearhash.create(None, "hamming", radius=8, recall=1) as index:
                index.add_new([imagehash.phash(Image.open(it)) for it in files])

        def dedup() -> None:
            nearhash.dedup(path, format="images", keep="largest")

        rates = measure.rates({"dedup": (dedup, len(files)), "the loop": (loop, len(files))})
        row = {**rates, "ratio": rates["dedup"] / rates["the loop"]}
        row["MB a photo"] = measure.disk_bytes(path) / len(files) / 1e6
    measure.table("Photos of 12 megapixels a second", [row])
