"""How a text becomes a set."""

from __future__ import annotations

from dataclasses import dataclass

from . import _arguments


@dataclass(frozen=True, repr=False)
class Shingles:
    """Runs of `n` words or characters. Made by `words` and `chars`."""

    unit: str
    n: int
    normalize: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", _arguments.integer("n", self.n, 1, 1024))
        if not isinstance(self.normalize, bool):
            raise _arguments.refuse("normalize", "True or False", self.normalize)

    def __repr__(self) -> str:
        return f"{self.unit}(n={self.n}, normalize={self.normalize})"


def words(n: int = 5, normalize: bool = True) -> Shingles:
    """Compare texts by their runs of `n` words.

    With `normalize`, text is put in NFKC and case-folded, a word is a run of letters, marks and
    digits, and in scripts written without spaces each character is a word. Without it, words are
    split at white space and nothing is changed. A text with fewer than `n` words is one shingle,
    and so is a text with none, taken as it is.
    """
    return Shingles("words", n, normalize)


def chars(n: int = 5, normalize: bool = True) -> Shingles:
    """Compare texts by their runs of `n` characters, after NFKC and case folding if `normalize`.

    A text with fewer than `n` characters is one shingle.
    """
    return Shingles("chars", n, normalize)


def checked(shingles: object) -> Shingles:
    """The argument `shingles`, or its default."""
    if shingles is None:
        return words()
    if not isinstance(shingles, Shingles):
        raise _arguments.refuse("shingles", "nearhash.words(...) or nearhash.chars(...)", shingles)
    return shingles
