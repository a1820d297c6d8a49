"""Short digests that are alike for alike data.

A SimHash, a Nilsimsa digest or the code of a picture goes into a `hamming` index as it is, and a
TLSH digest into a `tlsh` index.

>>> text = " ".join(f"word{number}" for number in range(300))
>>> edited = text.replace("word150", "changed")
>>> (simhash(text) ^ simhash(edited)).bit_count()
4
>>> nilsimsa_score(nilsimsa(text), nilsimsa(edited)), tlsh_score(tlsh(text), tlsh(edited))
(128, 7)
"""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._common import checks, pictures
from ._errors import InputError
from ._inputs.items.sets import encode_sets
from ._inputs.items.tlsh import encode_digests
from ._inputs.shingles import Shingles, checked_shingles, words

__all__ = ["nilsimsa", "nilsimsa_score", "picture", "simhash", "tlsh", "tlsh_score"]


def simhash(text: Any, *, shingles: Shingles | None = None) -> Any:
    """The 64-bit fingerprint of a text: an `int`, or for a batch an array of `uint64`.

    Each bit is the majority of that bit in the hashes of the distinct `shingles`, by default
    `words(3)`. Texts with the sets A and B differ in about 64·θ/π bits, where
    cos θ = |A ∩ B| / √(|A|·|B|). A set of tokens can stand for a text, as in a `jaccard` index.
    Fingerprints use no seed, and stay the same in later releases.
    """
    shingles = words(3) if shingles is None else checked_shingles(shingles)
    threads = checks.threads(None)
    sets, _, single = encode_sets(text, shingles, threads, None)
    assert isinstance(sets, _core.Ragged)
    fingerprints = _core.simhash(sets, threads)
    return int(fingerprints[0]) if single else fingerprints


def picture(picture: Any) -> int:
    """The 64-bit code that `dedup` gives a picture: a path, or an image of Pillow.

    It is `imagehash.phash` of the picture as it is shown, on white. A nearly blank picture and an
    animation get a code that only an exact copy has. This needs the extra `images`.

    Raises:
        InputError: The file cannot be decoded, or has more than 120 million pixels.
    """
    if isinstance(picture, pictures.libraries()[0].Image):
        # One that is only opened is decoded as its file would be, and stays as it is.
        is_opened = getattr(picture, "tile", None) and getattr(picture, "filename", None)
        if not is_opened or picture.tell() or picture.format not in pictures.FORMATS:
            return pictures.code_of(picture)
        picture = picture.filename
    if not isinstance(picture, str | os.PathLike):
        raise checks.refuse("picture", "a path or an image of Pillow", picture)
    try:
        return pictures.of_file(picture).code
    except InputError as error:
        raise InputError(f"{os.fsdecode(picture)}: {error}") from None


def nilsimsa(data: bytes | bytearray | memoryview | str) -> bytes:
    """The 32 bytes of the Nilsimsa digest. A `str` is taken as its UTF-8."""
    return _core.nilsimsa(_bytes(data))


def nilsimsa_score(left: bytes | str, right: bytes | str) -> int:
    """128 less the Hamming distance of two digests, given as bytes or in hexadecimal."""
    return 128 - (_nilsimsa_bits("left", left) ^ _nilsimsa_bits("right", right)).bit_count()


def tlsh(data: bytes | bytearray | memoryview | str) -> str:
    """The TLSH digest: `T1` and 70 hexadecimal digits. A `str` is taken as its UTF-8.

    Raises:
        InputError: `data` is shorter than 50 bytes or too uniform, and so has no digest.
    """
    return _core.tlsh(_bytes(data))


def tlsh_score(left: str, right: str) -> int:
    """The TLSH score of two digests, with their lengths: 0 if they are equal, and higher the more
    they differ."""
    batch = encode_digests([left, right])
    return int(_core.sample_distances(batch, '{"metric": "tlsh"}', 1, 1)[0, 0])


def _bytes(data: Any) -> NDArray[np.uint8]:
    try:
        view = memoryview(data.encode("utf-8", "surrogatepass") if isinstance(data, str) else data)
    except (TypeError, ValueError):
        raise checks.refuse("data", "bytes or a str", data) from None
    return np.frombuffer(view if view.c_contiguous and view.nbytes else view.tobytes(), np.uint8)


def _nilsimsa_bits(name: str, digest: object) -> int:
    try:
        raw = bytes.fromhex(digest) if isinstance(digest, str) else _bytes(digest).tobytes()
    except ValueError:
        raw = b""
    if len(raw) != 32:
        raise checks.refuse(name, "32 bytes or 64 hexadecimal digits", digest)
    return int.from_bytes(raw, "big")
