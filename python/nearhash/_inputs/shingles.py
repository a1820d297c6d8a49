"""How a text becomes a set."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

from .._common import checks
from .._naming import public


@dataclass(frozen=True, repr=False)
class Shingles:
    """Runs of `n` words or characters. Made by `words` and `chars`."""

    unit: str
    n: int
    normalize: bool
    symbols: bool = False
    #: Whether `normalize` leaves out invisible marks. A new index settles it as true, and a stored
    #: one keeps its rule. Digests and families leave them in, since users store their values.
    ignores_invisible: bool | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", checks.integer("n", self.n, 1, 1024))
        for name in ("normalize", "symbols"):
            if not isinstance(value := getattr(self, name), bool):
                raise checks.refuse(name, "True or False", value)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.ignores_invisible is not None:
            return type(self), tuple(vars(self).values())
        make = functools.partial(words if self.unit == "words" else chars, symbols=self.symbols)
        return make, (self.n, self.normalize)

    @property
    def spelt(self) -> str:
        """As on the command line."""
        return f"{self.unit}:{self.n}{':raw' * (not self.normalize)}{':symbols' * self.symbols}"

    def __repr__(self) -> str:
        symbols = ", symbols=True" if self.symbols else ""
        return f"{self.unit}(n={self.n}, normalize={self.normalize}{symbols})"


@public
def words(n: int = 5, normalize: bool = True, *, symbols: bool = False) -> Shingles:
    """Compare texts by their runs of `n` words.

    With `normalize`, text is put in NFKC and case-folded, a word is a run of letters, marks and
    digits, and in scripts written without spaces each character is a word. Without it, words are
    split at white space and nothing is changed. A text with fewer than `n` words is one shingle,
    and so is a text with none, taken as it is. In an index, normalising also leaves out invisible
    marks, such as soft hyphens.

    With `symbols`, each Unicode symbol (currency, mathematics, emoji) and each of `# % & @` is a
    word, and so is a minus sign that begins a number. Other punctuation, such as `*`, `/` and `-`,
    is still dropped, so for code use `normalize=False`.
    """
    return Shingles("words", n, normalize, symbols)


@public
def chars(n: int = 5, normalize: bool = True, *, symbols: bool = False) -> Shingles:
    """Compare texts by their runs of `n` characters, after NFKC and case folding if `normalize`.

    A text with fewer than `n` characters is one shingle. With `symbols`, a run of white space is
    one space, and none stands at either end.
    """
    return Shingles("chars", n, normalize, symbols)


def checked_shingles(shingles: object) -> Shingles:
    """The argument `shingles`, or its default."""
    if shingles is None:
        return words()
    if not isinstance(shingles, Shingles):
        raise checks.refuse("shingles", "nearhash.words(...) or nearhash.chars(...)", shingles)
    return shingles
