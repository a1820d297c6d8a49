"""Int keys that arrive in ascending order are kept in another way than the rest."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import nearhash

KEYS = st.integers(-8, 40) | st.sampled_from([-(2**63), -(2**62), 2**62, 2**63 - 1])
STEPS = st.tuples(st.sampled_from(["add", "remove", "optimize"]), st.lists(KEYS, unique=True))


@settings(max_examples=50)
@given(st.lists(KEYS, min_size=1, unique=True), st.integers(1, 3), st.lists(STEPS, max_size=6))
def test_keys_that_began_in_ascending_order_behave_like_a_dict(first, parts, steps):
    steps = [("add", part.tolist()) for part in np.array_split(sorted(first), parts)] + steps
    model, used = {}, {0, *first}
    with nearhash.create(None, "l2", dim=2) as index:
        for number, (step, keys) in enumerate(steps):
            items = [[number, position] for position in range(len(keys))]
            if step == "add":
                index.add(items, keys, payloads=items)
                model |= zip(keys, items, strict=True)
            elif step == "remove":
                assert index.remove(keys) == sum(bool(model.pop(key, None)) for key in keys)
            else:
                index.optimize()
            used.update(keys)
            assert {key: index.get(key).tolist() for key in used if key in index} == model
            assert {key: index.payload(key) for key in index} == model
        assert set(index.search([0, 0], 99, among=list(used)).keys.tolist()) == set(model)
        index.check()


def test_counted_keys_take_no_space_beyond_their_column(rng):
    codes, sizes = rng.integers(0, 256, (100_000, 8), dtype=np.uint8), []
    for keys in (None, np.arange(len(codes))[::-1]):
        with nearhash.create(None, "hamming", recall=1) as index:
            index.add(codes, keys)
            sizes.append(index.info()["file_bytes"] / len(codes))
    assert sizes[0] < 20 < sizes[1]
