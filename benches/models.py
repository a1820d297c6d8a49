"""The pretrained models behind some of the benchmark sets. They come from Hugging Face."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_TOKENS = 32
_BATCH = 128


def minilm(texts: list[str], most_tokens: int = _MOST_TOKENS) -> NDArray[np.float32]:
    """The mean of each text's token vectors under all-MiniLM-L6-v2."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    name = "Xenova/all-MiniLM-L6-v2"
    session = onnxruntime.InferenceSession(hf_hub_download(name, "onnx/model.onnx"))
    tokenizer = Tokenizer.from_file(hf_hub_download(name, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(most_tokens)
    tokens = [encoded.ids for encoded in tokenizer.encode_batch(texts)]
    lengths, rows = np.array([len(ids) for ids in tokens]), np.empty((len(texts), 384), np.float32)
    # Texts of one length need no padding.
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, -(-len(alike) // _BATCH)):
            ids = np.array([tokens[position] for position in batch])
            inputs = {"attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
            rows[batch] = session.run(None, {"input_ids": ids, **inputs})[0].mean(axis=1)
    return rows


def e5(texts: list[str], role: str) -> NDArray[Any]:
    """Embeddings under e5-small-v2, which is told whether a text is a `query` or a `passage`."""
    from sentence_transformers import SentenceTransformer

    model = SentenceTransformer("intfloat/e5-small-v2", device="cpu")
    model.max_seq_length = _MOST_TOKENS
    return np.asarray(model.encode([f"{role}: {text}" for text in texts], batch_size=_BATCH))


def bert_tokens() -> NDArray[Any]:
    """The token embeddings of multilingual BERT."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    file = hf_hub_download("google-bert/bert-base-multilingual-cased", "model.safetensors")
    with safe_open(file, "numpy") as tensors:
        return np.asarray(tensors.get_tensor("bert.embeddings.word_embeddings.weight"))
