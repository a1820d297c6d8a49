"""Reads an index with Python's `lmdb`, knowing only what `docs/format.md` says."""

import json

import lmdb
import numpy as np
import xxhash


def checksum(key, value):
    return xxhash.xxh3_64_intdigest(value, xxhash.xxh3_64_intdigest(key)).to_bytes(8, "little")


def is_sealed(database, key):
    return database not in ("columns", "keys") and key != b"format"


class Reader:
    def __init__(self, path):
        with lmdb.open(str(path), readonly=True, lock=False, max_dbs=5) as env:
            names = ("meta", "columns", "keys", "payloads", "removed")
            databases = {name: env.open_db(name.encode(), create=False) for name in names}
            with env.begin() as txn:
                self.db = {name: dict(txn.cursor(db)) for name, db in databases.items()}
        for name, entries in self.db.items():
            for key, value in entries.items():
                if is_sealed(name, key):
                    assert value[-8:] == checksum(key, value[:-8])
                    entries[key] = value[:-8]
        meta = self.db["meta"]
        assert meta[b"format"] == (4).to_bytes(4, "little")
        self.settings, self.state, self.plan = (
            json.loads(meta.get(n, "null")) for n in (b"settings", b"state", b"plan")
        )

    def array(self, name, dtype):
        return np.frombuffer(self.db["meta"][b"array/" + name.encode()], dtype)

    def column(self, column, dtype="u1"):
        def key(*numbers):
            return b"".join(n.to_bytes(4, "big") for n in (column["id"], *numbers))

        each = max(1, 131_008 // column["width"])
        (blocks, rest), gone = divmod(column["len"], each), column.get("first", 0) // each
        assert not any(key(block) in self.db["columns"] for block in range(gone))
        parts, unfinished = [bytes(gone * each * column["width"])], 0
        for block in map(key, range(gone, blocks)):
            parts.append(self.db["columns"][block][48:])
            assert self.db["columns"][block][:48] == checksum(block, parts[-1]) + bytes(40)
        for piece in (key(blocks, it) for it in range(-(-rest * column["width"] // 4080))):
            parts.append(self.db["columns"][piece])
            unfinished ^= int.from_bytes(checksum(piece, parts[-1]), "little")
        assert unfinished == column["sum"]
        assert sum(map(len, parts)) == column["len"] * column["width"]
        return np.frombuffer(b"".join(parts), dtype)

    def values(self, name, dtype, stretch="rows"):
        """By position."""
        values = self.state[stretch][name]
        data = self.column(values["data"], dtype)
        if values["ends"] is None:
            return data.reshape(values["data"]["len"], -1)
        return np.split(data, self.column(values["ends"], "<u8")[:-1].astype(int))

    def by_row(self, name, dtype):
        found = {}
        for which in filter(self.state.get, ("repacked", "rows")):
            stretch, values = self.state[which], self.values(name, dtype, which)
            rows, after = [], 0
            if packed := stretch["packed"]:
                firsts, bits = self.column(packed["bitmap"], "<u4").reshape(-1, 2).T
                is_stored = np.unpackbits(bits.copy().view("u1"), bitorder="little")
                rows = (packed["origin"] + np.flatnonzero(is_stored)).tolist()
                assert firsts.tolist() == [is_stored[: 32 * it].sum() for it in range(len(bits))]
                assert len(rows) == packed["kept"]
                after = packed["origin"] + len(is_stored)
            rows += range(after, after + len(values) - len(rows))
            found |= {
                row: it for row, it in zip(rows, values, strict=True) if row >= stretch["start"]
            }
        return found

    def removed(self):
        return {
            32_576 * int.from_bytes(page, "big") + int(bit)
            for page, bitmap in self.db["removed"].items()
            for bit in np.flatnonzero(np.unpackbits(np.frombuffer(bitmap, "u1"), bitorder="little"))
        }

    def tables(self, segment):
        """The keys and the rows of each table."""
        keys, rows, fences, ends = map(
            self.column, segment["columns"], ("<u8", "<u4", "<u8", "<u8")
        )
        assert (fences == keys[::64]).all()
        tables = list(
            zip(*(np.split(it, ends[:-1].astype(int)) for it in (keys, rows)), strict=True)
        )
        assert all((keys[1:] >= keys[:-1]).all() for keys, _ in tables)
        return tables

    def table_keys(self, draws):
        """From the values of all draws for each row, the keys as `[table, row]`."""
        draws = draws.astype(np.uint64).reshape(len(draws), self.plan["tables"], -1)
        a, c = self.array("multipliers", "<u8").reshape(*draws.shape[1:], 2).transpose(2, 0, 1)
        hashes, keys, first, free = a * draws + c, np.zeros(draws.shape[:2], np.uint64), 0, 64
        for digit in self.plan["digits"]:
            own = slice(first, first := first + digit["draws"])
            parts = (
                draws[..., own]
                if digit["raw"]
                else hashes[..., own] >> np.uint64(64 - digit["bits"])
            )
            free -= digit["bits"]
            keys |= np.bitwise_xor.reduce(parts, axis=2) << np.uint64(free)
        return keys.T

    def share_of_right_postings(self, draws):
        expected, right, seen = self.table_keys(draws), [], []
        for segment in self.state["segments"]:
            keys, rows = map(np.array, zip(*self.tables(segment), strict=True))
            right += (np.take_along_axis(expected, rows.astype(int), 1) == keys).ravel().tolist()
            seen += rows[0].tolist()
        assert set(seen) - self.removed() == set(range(self.state["indexed"])) - self.removed()
        return np.mean(right)
