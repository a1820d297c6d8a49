"""Made-up texts, and their scores by `bm25s`."""

import bm25s
import numpy as np

WORDS = 3000


def texts(rng, count, longest=30):
    """Their words follow Zipf's law, so that some lists are long and most are short."""
    lengths = rng.integers(0, longest, count)
    words = np.char.add("w", (rng.zipf(1.25, lengths.sum()) % WORDS).astype(str)).tolist()
    return [
        " ".join(words[end - n : end]) for n, end in zip(lengths, lengths.cumsum(), strict=True)
    ]


class Reference:
    """Of the texts in a dictionary."""

    def __init__(self, by_key):
        self.keys = list(by_key)
        self._peer = bm25s.BM25(method="lucene", k1=1.2, b=0.75, dtype="float64")
        self._peer.index([text.split() for text in by_key.values()], show_progress=False)

    def scores(self, query):
        """Those that are not zero."""
        words = query.split()
        scores = self._peer.get_scores(words) if words else np.zeros(len(self.keys))
        return {self.keys[at]: scores[at] for at in np.flatnonzero(scores)}

    def assert_top(self, hits, query, k, is_eligible=lambda _: True):
        scores = {key: it for key, it in self.scores(query).items() if is_eligible(key)}
        assert len(set(hits.keys.tolist())) == len(hits)
        np.testing.assert_allclose(hits.scores, sorted(scores.values(), reverse=True)[:k], 1e-6)
        np.testing.assert_allclose(hits.scores, [scores[it] for it in hits.keys.tolist()], 1e-6)
