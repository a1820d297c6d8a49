"""Shingling against Python's own Unicode tables, the `regex` module and the reference XXH3."""

import unicodedata

import pytest
import regex
import xxhash
from hypothesis import example, given, settings
from hypothesis import strategies as st

import nearhash
from nearhash import chars, words

UNSPACED = (
    "Han Hiragana Katakana Bopomofo Yi Tangut Nushu Thai Lao Khmer Myanmar Tibetan Tai_Le "
    "New_Tai_Lue Tai_Tham Tai_Viet Javanese Balinese Buginese"
)
ALONE = "".join(rf"\p{{Script={script}}}" for script in UNSPACED.split()) + "ー"
WORD = regex.compile(
    rf"(?V1)[[\p{{L}}\p{{M}}\p{{N}}]&&[{ALONE}]]|[[\p{{L}}\p{{M}}\p{{N}}]--[{ALONE}]]+"
)
# Python's tables may be older than the core's, so leave out what they do not know.
TEXTS = st.text(
    st.characters(exclude_categories=["Cn"]) | st.sampled_from("aB ß\n.,'İ\x1c\x85ﬁ１々ー\u0301")
)


def hashed(tokens):
    return sorted({xxhash.xxh3_64_intdigest(t.encode("utf-8", "surrogatepass")) for t in tokens})


def folded(text):
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def runs(units, n):
    return [units[start : start + n] for start in range(max(1, len(units) - n + 1))]


def stored(item, shingles=None):
    with nearhash.create(None, "jaccard", shingles=shingles) as index:
        return index.get(index.add(item)[0]).tolist()


@settings(max_examples=300)
@given(TEXTS, st.integers(1, 4), st.booleans())
@example("", 2, True)
@example("?! …", 2, True)
@example("a\ud800b c", 1, True)
@example("a\ud800b c", 1, False)
def test_words(text, n, normalize):
    found = WORD.findall(folded(text)) if normalize else text.split()
    expected = [" ".join(run) for run in runs(found, n)] if found else [text]
    assert stored(text, words(n, normalize)) == hashed(expected)


@settings(max_examples=200)
@given(TEXTS, st.integers(1, 4), st.booleans())
@example("", 3, True)
@example("é\udfff😀x", 2, False)
def test_chars(text, n, normalize):
    assert stored(text, chars(n, normalize)) == hashed(runs(folded(text) if normalize else text, n))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Straße, STRASSE; ﬁn１", ["strasse", "fin1"]),
        ("ΟΔΟΣ οδος", ["οδοσ"]),
        ("東京タワーはTokyo2020", [*"東京タワーは", "tokyo2020"]),
        ("हिन्दी भाषा", ["हिन्दी", "भाषा"]),
        ("한국어 문장", ["한국어", "문장"]),
        ("ภาษา", [*"ภาษา"]),
        ("مرحبا، بالعالم", ["مرحبا", "بالعالم"]),
    ],
)
def test_words_of_several_scripts(text, expected):
    assert stored(text, words(1)) == hashed(expected) == stored(set(expected))


def test_tokens_are_equal_exactly_when_python_says_so():
    tokens = {"1", b"1", 1, -1, 2**63, -(2**63), 2**64 - 1, 2**200, -(2**200), "", b"", 0}
    assert len(stored(tokens)) == len(tokens)
    assert stored({True, 7}) == stored([[1, 7, 7]])
