"""Space-filling curves against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearhash import InputError
from nearhash.curves import Hilbert, ZOrder


@pytest.mark.parametrize(("dim", "bits"), [(1, 5), (2, 1), (2, 6), (3, 4), (4, 3), (6, 2), (11, 1)])
def test_hilbert_s_curve_steps_to_an_adjacent_cell_and_fills_each_subcube_in_turn(dim, bits):
    curve, keys = Hilbert(dim, bits), np.arange(2 ** (dim * bits))
    points = curve.decode(keys)
    assert (abs(np.diff(points, axis=0)).sum(axis=1) == 1).all()
    assert (curve.encode(points) == keys).all()
    for level in range(1, bits):
        cubes = (points >> level).reshape(-1, 2 ** (dim * level), dim)
        assert (cubes == cubes[:, :1]).all()


@settings(max_examples=60)
@given(st.integers(1, 40), st.integers(1, 32), st.randoms(use_true_random=False))
def test_keys_of_any_length(dim, bits, random):
    keys = [0, 2 ** (dim * bits) - 2, random.randrange(2 ** (dim * bits) - 1)]
    points, following = (
        Hilbert(dim, bits).decode(keys),
        Hilbert(dim, bits).decode([key + 1 for key in keys]),
    )
    assert (abs(points - following).sum(axis=1) == 1).all()
    assert Hilbert(dim, bits).encode(points).tolist() == keys
    assert Hilbert(dim, bits).argsort(points).tolist() == sorted(range(3), key=keys.__getitem__)
    point = points[2].tolist()
    interleaved = "".join(
        map("".join, zip(*(f"{it:0{bits}b}" for it in reversed(point)), strict=True))
    )
    assert ZOrder(dim, bits).encode(point) == int(interleaved, 2)
    assert ZOrder(dim, bits).decode(int(interleaved, 2)).tolist() == point


@pytest.mark.parametrize("kind", [Hilbert, ZOrder])
def test_real_points_come_back_within_half_a_cell(kind, rng):
    low, high = np.array([-180, -90, 5]), np.array([180, 90, 5])
    points, curve = (
        np.vstack([rng.uniform(low, high, (50_000, 3)), low, high]),
        kind(3, 10, bounds=(low, high)),
    )
    assert (abs(curve.decode(curve.encode(points)) - points) <= (high - low) / 2**11 + 1e-12).all()
    assert curve.encode([]).shape == (0,)


def test_sorting_brings_points_together(rng):
    points = rng.random((10_000, 2))
    hilbert, z = (
        np.linalg.norm(np.diff(points[kind(2, bounds=(0, 1)).argsort(points)], axis=0), axis=1)
        for kind in (Hilbert, ZOrder)
    )
    assert hilbert.mean() < z.mean() < 0.02
    assert hilbert.max() < 0.1 < z.max()


def test_bad_input():
    grid, box = Hilbert(2, 4), ZOrder(2, bounds=(0, 1))
    for call, message in [
        (lambda: grid.encode([[0, 0], [3, 16]]), "row 1 holds 16 at coordinate 1"),
        (lambda: grid.encode([-1, 0]), "an integer from 0 to 15"),
        (lambda: grid.encode([0.5, 0]), "real points need bounds="),
        (lambda: grid.encode([1, 2, 3]), r"shape \(2,\) or \(n, 2\)"),
        (lambda: grid.encode([[1, 2], [3]]), "differ in length"),
        (lambda: grid.encode(["a", "b"]), "must be numbers"),
        (lambda: box.encode([0, np.nan]), "nan at coordinate 1, which is not within the bounds"),
        (lambda: grid.decode(np.array([0, 256])), "row 1 is a key that .* more than 8 bits"),
        (lambda: grid.decode(-1), "negative"),
        (lambda: grid.decode([0.5]), "keys must be an integer"),
        (lambda: Hilbert(2, 33), "bits must be"),
        (lambda: Hilbert(2, bounds=(1, 0)), "least corner first"),
        (lambda: Hilbert(2, bounds=([0, 0, 0], 1)), "two corners"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
