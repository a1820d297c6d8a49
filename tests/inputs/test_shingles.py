"""Shingling against Python's own Unicode tables, the `regex` module and the reference XXH3."""

import dataclasses
import unicodedata

import pytest
import regex
import xxhash
from hypothesis import example, given, settings
from hypothesis import strategies as st

import nearhash
from nearhash import chars, words
from nearhash.plan import Scan
from samples import SAMPLES, unpack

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
    st.characters(exclude_categories=["Cn"])
    | st.sampled_from("aB ß\n.,'İ\x1c\x85ﬁ１々ー\u0301\xad\u200d")
)


def hashed(tokens):
    return sorted({xxhash.xxh3_64_intdigest(t.encode("utf-8", "surrogatepass")) for t in tokens})


def folded(text):
    text = regex.sub(r"\p{Default_Ignorable_Code_Point}", "", text)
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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("C++ & C#, 5% @home", "c + + & c # 5 % @ home"),
        ("$50 or €50", "$ 50 or € 50"),
        ("-18 (-.5) x=-2 -$3 −4", "- 18 - 5 x = - 2 - $ 3 − 4"),
        ("COVID-19, 2024-01-05, a - 5, well-read -", "covid 19 2024 01 05 a 5 well read"),
        ("温度-18", "温 度 - 18"),
        ("I❤️you ❤ 🙂🙂", "i ❤ you ❤ 🙂 🙂"),
        ("Ｃ＃ a\ud800+", "c # a +"),
    ],
)
def test_words_with_symbols(text, expected):
    assert stored(text, words(1024, symbols=True)) == hashed([expected])


@settings(max_examples=100)
@given(TEXTS | st.text("a1 +#.€\t\u3000"), st.booleans())
def test_symbols_stand_apart_and_spaces_are_evened_out(text, normalize):
    text = regex.sub(r"[-\p{Variation_Selector}]", "", text)
    plain = folded(text) if normalize else text
    spaced = regex.sub(r"[\p{S}#%&@]", r" \g<0> ", plain)
    found = regex.findall(rf"{WORD.pattern}|[\p{{S}}#%&@]", spaced) if normalize else spaced.split()
    if "-" not in plain:
        assert stored(text, words(1024, normalize, symbols=True)) == hashed(
            [" ".join(found) or text]
        )
    assert stored(text, chars(3, normalize, symbols=True)) == hashed(
        runs(" ".join(plain.split()), 3)
    )


def test_symbols_are_kept_with_the_index_and_leave_the_default_alone(path):
    nearhash.create(path, "jaccard", threshold=0.8, shingles=words(symbols=True)).close()
    titles = ["C++ for beginners", "C# for beginners"]
    with nearhash.open(path) as index, nearhash.create(None, "jaccard", threshold=0.8) as default:
        assert index.add_new(titles).added.tolist() == [True, True]
        assert default.add_new(titles).added.tolist() == [True, False]
        assert default.info()["shingles"] == "words(n=5, normalize=True)"
        with pytest.raises(nearhash.InputError, match="symbols=True"):
            default.merge(index)


#: Of the hashes that every code point gives, alone and between letters.
PINNED = {
    words(1): "7ac94588365ba850",
    words(1, False): "cb13eee12c4bbe44",
    chars(2): "7afb3c553353aa92",
    words(1, symbols=True): "a566ab4a35259dd0",
    chars(2, symbols=True): "7f8131bc4f937dee",
}


def fingerprint(shingles):
    points = [chr(point) for point in [*range(0x3_4000), *range(0xE_0000, 0xE_0200)]]
    texts = [f" a{'a '.join(points[at : at + 4096])} " for at in range(0, len(points), 4096)]
    with nearhash.create(None, "jaccard", shingles=shingles, plan=Scan()) as index:
        return xxhash.xxh3_64_hexdigest(b"".join(index.get(k).tobytes() for k in index.add(texts)))


@pytest.mark.parametrize("shingles", PINNED, ids=repr)
def test_the_unicode_tables_are_those_that_stored_indexes_were_made_with(shingles):
    """If this fails, stored sets no longer match their own texts. Keep the old tables."""
    assert fingerprint(dataclasses.replace(shingles, ignores_invisible=False)) == PINNED[shingles]


def test_so_is_the_table_of_invisible_marks():
    assert fingerprint(chars(2)) == "458da3e903cb01ac"


def test_an_index_records_its_unicode_version_and_another_is_refused_by_name(path, monkeypatch):
    nearhash.create(path, "jaccard").close()
    assert b'"unicode": "18.0.0"' in (path / "data.mdb").read_bytes()
    monkeypatch.setattr("nearhash._core.UNICODE_VERSION", "17.0.0")
    with pytest.raises(nearhash.IncompatibleIndexError, match=r"Unicode '18\.0\.0'"):
        nearhash.open(path)


def test_tokens_are_equal_exactly_when_python_says_so():
    tokens = {"1", b"1", 1, -1, 2**63, -(2**63), 2**64 - 1, 2**200, -(2**200), "", b"", 0}
    assert len(stored(tokens)) == len(tokens)
    assert stored({True, 7}) == stored([[1, 7, 7]])


def test_a_stored_index_keeps_its_rule_on_invisible_marks_and_so_does_its_export(path, cli):
    sample = next(it for it in SAMPLES if it.match("format-3/tables-jaccard*"))
    plain, broken = "one hyphenated word", "one hyphen\xadated word"
    key = unpack(sample, path)["keys"][0]

    def distance(index):
        index.add(plain, key)
        return index.search(broken, 1, among=[key]).distances[0]

    with nearhash.open(path) as old, nearhash.create("new.nh", "jaccard") as new:
        assert (distance(old), distance(new)) == (1, 0)
        new.merge(old, on_conflict="keep")
        old.export("old.jsonl"), new.export("new.jsonl")
    for name, expected in (("old", 1), ("new", 0)):
        cli("add", f"{name}-again.nh", f"{name}.jsonl")
        with nearhash.open(f"{name}-again.nh") as index:
            assert distance(index) == expected
    assert nearhash.digests.simhash(plain) != nearhash.digests.simhash(broken)
