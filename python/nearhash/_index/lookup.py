"""Reading what is stored, by key and as a whole."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from .._inputs.items import decode_item
from .._inputs.keys import Key, encode_key
from .._inputs.payloads import decode_payload
from .handle import Handle

if TYPE_CHECKING:
    from ..plan import Plan


class Lookup(Handle):
    def __len__(self) -> int:
        return self._core_index().counts().live

    def __contains__(self, key: object) -> bool:
        return self._core_index().count(encode_key(key)) > 0

    def __iter__(self) -> Iterator[Any]:
        yield from self.keys().tolist()

    def keys(self) -> NDArray[Any]:
        """All keys, in the order in which their items were last written."""
        return self._core_index().keys()

    def get(self, key: Key) -> Any:
        """The stored item: a `float32` vector, packed bits, sorted token hashes, or a digest.

        It can be given to `add` and to queries as it is.
        """
        if (item := self._core_index().item(encode_key(key))) is None:
            raise KeyError(key)
        return decode_item(item, self._settings.metric)

    def payload(self, key: Key) -> Any:
        """The item's payload, or `None` if it was given none."""
        if (text := self._core_index().payload(encode_key(key))) is None:
            raise KeyError(key)
        return decode_payload(text)

    @property
    def plan(self) -> Plan:
        """How the items are bucketed at present. Print it."""
        return self._upkeep.plan(self._core_index())

    def info(self) -> dict[str, Any]:
        """The settings and the size of the index, as JSON values."""
        settings, counts = self._settings, self._core_index().counts()
        return {
            "path": str(self._path),
            "format": counts.format,
            "metric": settings.metric,
            "dim": None if settings.metric == "tlsh" else counts.dim,
            "p": settings.p,
            "radius": settings.radius,
            "recall": settings.recall,
            "shingles": settings.shingles and repr(settings.shingles),
            "seed": settings.seed,
            "method": self.plan.method,
            "key_type": counts.key_kind,
            "items": counts.live,
            "removed": counts.removed,
            "tail": counts.tail,
            "bucket_bytes": counts.bucket_bytes,
            "file_bytes": (self._path / "data.mdb").stat().st_size,
        }
