"""How a picture is decoded, reduced and hashed. Users store its code, so this must not change."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._errors import InputError
from . import extras

MOST_PIXELS = 120_000_000
#: Of Pillow's other formats, some start programs, and most are no photos.
FORMATS = ("JPEG", "PNG", "WEBP", "GIF", "TIFF", "BMP", "AVIF", "PPM")
SUFFIXES = ("jpg", "jpeg", "png", "webp", "gif", "tif", "tiff", "bmp", "avif", "heic")
#: A JPEG is decoded at a half, a quarter or an eighth, while that leaves so many pixels a side.
_LEAST_SIDE = 256
#: `phash` sees so many cells a side. A picture is nearly blank if fewer than so many of those
#: differ from the usual grey by more than so many levels.
_CELLS, _FEWEST_MARKED, _FAINT = 32, 16, 6
#: With no more bits set, a code tells of no more than stripes.
_STRIPES = 8


class Picture(NamedTuple):
    code: int
    pixels: int


def libraries() -> tuple[Any, Any, Any]:
    """`PIL.Image`, `PIL.ImageOps` and `imagehash`, which brings the others."""
    imagehash = extras.require("imagehash", "images", "A picture")
    image, operations = map(importlib.import_module, ("PIL.Image", "PIL.ImageOps"))
    image.init()
    return image, operations, imagehash


def of_file(path: str | os.PathLike[str]) -> Picture:
    with Path(path).open("rb") as file, _decoded(file) as (image, pixels):
        # The further frames of a phone's JPEG are its previews.
        if getattr(image, "is_animated", False) and image.format != "MPO":
            file.seek(0)
            return Picture(_exact_code(*iter(lambda: file.read(1 << 20), b"")), pixels)
        return Picture(code_of(image), pixels)


def code_of(image: Any) -> int:
    """Where the perceptual hash would say nothing, only the same pixels get the same code."""
    pillow, _, imagehash = libraries()
    shown = _as_shown(image)
    cells = shown.convert("L").resize((_CELLS, _CELLS), pillow.Resampling.LANCZOS)
    code, greys = int(str(imagehash.phash(cells)), 16), np.asarray(cells, float)
    is_blank = np.count_nonzero(abs(greys - np.median(greys)) > _FAINT) < _FEWEST_MARKED
    if is_blank or code.bit_count() <= _STRIPES:
        return _exact_code(repr(shown.size).encode(), shown.convert("RGB").tobytes())
    return code


def thumbnail(path: str, side: int) -> tuple[bytes, int]:
    """A JPEG that fits a square of this `side`, and the pixels of the original."""
    with Path(path).open("rb") as file, _decoded(file) as (image, pixels):
        small, out = _as_shown(image).convert("RGB"), io.BytesIO()
        small.thumbnail((side, side))
        small.info.clear()
        small.save(out, "JPEG", quality=70)
    return out.getvalue(), pixels


@contextlib.contextmanager
def _decoded(file: IO[bytes]) -> Iterator[tuple[Any, int]]:
    """`Image.open` would apply its own limit, by a warning that a thread cannot catch."""
    openers, head = libraries()[0].OPEN, file.read(16)
    known = (openers[name] for name in FORMATS if name in openers)
    if not (opener := next((it for it, accepts in known if accepts(head) is True), None)):
        raise InputError(f"it is no picture in one of the formats {', '.join(FORMATS)}")
    file.seek(0)
    try:
        image = opener(file, "")
        if (pixels := image.width * image.height) > MOST_PIXELS:
            raise InputError(f"it has {pixels:,} pixels, and the limit is {MOST_PIXELS:,}")
        image.draft(None, (_LEAST_SIDE, _LEAST_SIDE))
        yield image, pixels
    except (InputError, MemoryError):
        raise
    # Pillow's decoders raise errors of every kind.
    except Exception as error:
        raise InputError(f"it cannot be decoded ({error})") from None


def _as_shown(image: Any) -> Any:
    """Upright, on white, and with 8 bits a channel."""
    pillow, operations, _ = libraries()
    image = operations.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        # Pillow would cut off all above 255.
        values = np.nan_to_num(np.asarray(image, np.float32))
        span = max(float(np.ptp(values)), 1e-30)
        return pillow.fromarray(((values - values.min()) * (255 / span)).round().astype(np.uint8))
    if image.has_transparency_data:
        return pillow.alpha_composite(
            pillow.new("RGBA", image.size, "white"), image.convert("RGBA")
        )
    return image if image.mode in ("L", "RGB") else image.convert("RGB")


def _exact_code(*parts: bytes) -> int:
    digest = hashlib.blake2b(digest_size=8)
    for part in parts:
        digest.update(part)
    return int.from_bytes(digest.digest(), "big")
