"""Reading what is stored, by key and as a whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from .._inputs.keys import Encoded, Keys, encode_key, encode_keys, is_one_key
from .._inputs.payloads import decode_payload
from .handle import Handle, Where, filter_of

if TYPE_CHECKING:
    from ..plan import Plan


class Lookup(Handle):
    def __len__(self) -> int:
        return self._core_index().counts().live

    def __contains__(self, key: object) -> bool:
        return self._core_index().count(encode_key(key)) > 0

    def __iter__(self) -> Iterator[Any]:
        yield from self.keys().tolist()

    def keys(self, *, where: Where | None = None) -> NDArray[Any]:
        """All keys, or those whose payloads pass `where`, in the order of their last `add`."""
        return self._core_index().keys(filter_of(where))

    def count(self, *, where: Where | None = None) -> int:
        """How many items have a payload that passes `where`. Without it, how many there are."""
        passing = filter_of(where)
        return len(self) if passing is None else self._core_index().count_where(passing)

    def get(self, key: Keys) -> Any:
        """The stored item: a `float32` vector, packed bits, sorted token hashes, or a digest.

        A sparse vector is a dictionary of weights by column, or by the hash of a token. Each can be
        given to `add` and to queries as it is. Several keys give a list, in their order.

        Raises:
            KeyError: A key is not in the index.
        """
        opened = self._connection.live()
        return _looked_up(key, opened.core.items, opened.decode)

    def payload(self, key: Keys) -> Any:
        """The item's payload, or `None` if it was given none. Several keys give a list.

        Raises:
            KeyError: A key is not in the index.
        """
        return _looked_up(key, self._core_index().payloads, decode_payload)

    @property
    def plan(self) -> Plan:
        """How the items are bucketed at present. Print it."""
        return self._upkeep.plan(self._core_index())

    def info(self) -> dict[str, Any]:
        """The settings and the size of the index, as JSON values. `dtype` is there if it is
        a narrow one, and `sparse` if the vectors are."""
        settings, counts = self._settings, self._core_index().counts()
        return {
            "path": str(self._path),
            "format": counts.format,
            "metric": settings.metric,
            "dim": None if settings.metric == "tlsh" else counts.dim,
            **({} if settings.dtype in (None, "float32") else {"dtype": settings.dtype}),
            **({"sparse": True} if counts.is_sparse else {}),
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


def _looked_up(
    keys: Any, read: Callable[[Encoded], list[bytes | None]], decode: Callable[[bytes], Any]
) -> Any:
    if is_one_key(keys):
        if (stored := next(iter(read(encode_key(keys))), None)) is None:
            raise KeyError(keys)
        return decode(stored)
    names, values = encode_keys(keys), []
    for key, stored in zip(names, read(names), strict=True):
        if stored is None:
            raise KeyError(key if isinstance(key, str) else int(key))
        values.append(decode(stored))
    return values
