"""Tells the encoding of some bytes."""

from __future__ import annotations

import codecs
import re
import unicodedata

#: The longer marks come first, since they begin like the shorter ones.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
#: What people's systems save in, the commonest first.
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850"]
_OTHERS = [
    *("cp1251", "cp932", "gb18030", "cp949", "cp950", "euc_jp"),
    *("koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"),
]
_SAMPLE = 1 << 15


def marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    if encoding := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(1, len(head) / 20) and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def looks_like_utf8(sample: bytes) -> bool:
    """Whether most of what is not ASCII is valid. The sample may end within a character."""
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(sample)
    if text.isascii():
        return True
    invalid = len(re.findall("[\udc80-\udcff]", text))
    return invalid <= len(text) - len(text.encode("ascii", "ignore")) - invalid


def legacy(sample: bytes) -> str | None:
    """The likeliest code page, if any is likely."""
    from charset_normalizer import from_bytes

    # Only the surroundings of other bytes than ASCII tell anything.
    sample = (
        sample[: sample.rfind(b"\n") + 1]
        if len(sample) > 4 * _SAMPLE and b"\n" in sample
        else sample
    )
    places = re.findall(rb"[\x20-\x7e]{0,40}[\x80-\xff][^\r\n]*", sample)
    sample = b"\n".join(places[: 1 + _SAMPLE * len(places) // max(1, sum(map(len, places)))])
    words = re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", sample)
    # Where accents or signs stand among ASCII letters, statistics of whole texts have little to
    # go by. The signs that a wrong code page puts inside words are a better guide.
    letters = b"".join(word for word in words if len(word) > 1)
    if 2 * len(re.findall(rb"[\x80-\xff]", letters)) <= len(letters) + 2:
        oddities = {name: odd for name in _LATIN if (odd := _oddity(words, name)) is not None}
        return min(oddities, key=oddities.__getitem__, default=None)
    best = from_bytes(sample, cp_isolation=[*_OTHERS, *_LATIN], preemptive_behaviour=False).best()
    return best.encoding if best else None


def _oddity(words: list[bytes], encoding: str) -> int | None:
    """How many characters would be out of place in `words`, if they can be decoded."""
    try:
        texts = [word.decode(encoding) for word in words]
    except UnicodeDecodeError:
        return None
    odd = 0
    for text in texts:
        for before, this, after in zip(f" {text}", text, f"{text[1:]} ", strict=False):
            if not this.isascii():
                is_sign = unicodedata.category(this)[0] != "L" and this not in "’‘´–—…\xa0\xad"
                odd += is_sign and before.isalpha() and after.isalpha()
                odd += this.isupper() and before.islower()
    return odd
