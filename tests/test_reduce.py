"""Random maps against the laws of their lengths."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from nearhash import InputError, reduce
from support import SIGNIFICANCE, in_another_process

MAPS = [reduce.gaussian, reduce.signs, reduce.subspace]


@pytest.mark.parametrize("make", [*MAPS, reduce.blocks])
def test_a_map_is_its_matrix_on_any_number_of_threads(make, rng):
    map, points = make(50, 12, seed=1), rng.standard_normal((4000, 50))
    images = map.transform(points, threads=3)
    assert images.dtype == np.float32
    assert np.allclose(images, np.tensordot(points, map.matrix, (1, -1)), atol=1e-4)
    assert (images == map.transform(points, threads=1)).all()
    assert np.allclose(map.transform(points[0]), images[0], atol=1e-4)
    assert map.transform([]).shape == (0, *images.shape[1:])
    assert (make(50, 12, seed=1).matrix == map.matrix).all()
    assert (make(50, 12, seed=2).matrix != map.matrix).any()


def test_squared_lengths_have_their_laws():
    dim, k, vector = 20, 5, np.arange(20) / np.linalg.norm(np.arange(20))

    def squares(make):
        return np.array(
            [(make(dim, k, seed=it).transform(vector) ** 2).sum() for it in range(1500)]
        )

    assert stats.kstest(k * squares(reduce.gaussian), stats.chi2(k).cdf).pvalue > SIGNIFICANCE
    entries = 20 * reduce.gaussian(1000, 400, seed=1).matrix.ravel()
    assert stats.kstest(entries, stats.norm.cdf).pvalue > SIGNIFICANCE
    beta = stats.beta(k / 2, (dim - k) / 2)
    assert stats.kstest(k / dim * squares(reduce.subspace), beta.cdf).pvalue > SIGNIFICANCE
    found = squares(reduce.signs)
    assert stats.ttest_1samp(found, 1).pvalue > SIGNIFICANCE
    assert found.var() == pytest.approx(2 * (1 - (vector**4).sum()) / k, rel=0.25)
    assert np.unique(reduce.signs(dim, 4).matrix).tolist() == [-0.5, 0.5]


@pytest.mark.parametrize(
    ("n", "eps", "delta"), [(2, 0.99, 0.5), (100, 0.5, 0.1), (10**9, 0.05, 1e-6)]
)
def test_the_dimension_bounds_the_exact_tails_without_much_waste(n, eps, delta):
    def failure(k):
        return math.comb(n, 2) * (
            stats.chi2.sf((1 + eps) * k, k) + stats.chi2.cdf((1 - eps) * k, k)
        )

    k = reduce.dimension(n, eps, delta)
    assert failure(k) < delta
    assert n == 2 or failure(k // 3) > delta


@pytest.mark.parametrize("make", MAPS)
def test_the_report_is_what_brute_force_sees_and_within_the_promise(make, rng):
    points = np.vstack([np.eye(600)[:20], rng.standard_normal((20, 600))]).astype(np.float32)
    map = make(600, reduce.dimension(40, 0.6, 0.001), seed=1)
    ratios = pdist(map.transform(points), "sqeuclidean") / pdist(points, "sqeuclidean")
    report = map.distortion(points)
    assert (report.pairs, report.is_complete) == (780, True)
    assert (report.least, report.mean, report.most) == pytest.approx(
        (min(ratios), ratios.mean(), max(ratios))
    )
    assert report.eps == pytest.approx(abs(ratios - 1).max())
    assert report.eps < 0.6 < make(600, 8, seed=1).distortion(points).eps
    sampled = map.distortion(points, max_pairs=100)
    assert (sampled.pairs, sampled.is_complete) == (100, False)
    assert report.least <= sampled.least < sampled.most <= report.most
    assert "100 random pairs" in str(sampled)


@pytest.mark.parametrize(("dim", "k"), [(64, 8), (50, 12), (7, 7), (9, 1)])
def test_no_vector_is_stretched_in_all_blocks(dim, k, rng):
    map = reduce.blocks(dim, k, seed=1)
    # The last has the same length in every block, which is the worst.
    points = np.vstack([np.eye(dim), rng.standard_normal((200, dim)), map.matrix[:, 0].sum(axis=0)])
    ratios = (map.transform(points) ** 2).sum(axis=2) / (points**2).sum(axis=1, keepdims=True)
    assert ratios.shape[1] == math.ceil(dim / k)
    assert ratios.mean(axis=1) == pytest.approx(1, abs=1e-5)
    assert map.distortion(points).most <= 1 + 1e-5


@pytest.mark.parametrize("make", [reduce.gaussian, reduce.blocks])
def test_a_saved_map_gives_the_same_output_in_another_process(make, tmp_path):
    (map := make(30, 4)).save(tmp_path / "my map")
    script = "print(nearhash.reduce.load(sys.argv[1]).transform([range(30)] * 3).tolist())"
    assert (
        in_another_process(script, tmp_path / "my map") == map.transform([range(30)] * 3).tolist()
    )
    assert [file.name for file in tmp_path.iterdir()] == ["my map"]


def test_bad_input(tmp_path):
    map, file = reduce.signs(3, 2, seed=1), tmp_path / "map.npy"
    for call, message in [
        (lambda: map.transform([1, 2]), "2 coordinates, but dim is 3"),
        (lambda: map.transform([[1, 2, 3], [1, np.nan, 3]]), "row 1 holds NaN"),
        (lambda: map.transform([np.ones(3), 3e38 * np.sign(map.matrix[0])]), "row 1 overflows"),
        (lambda: map.distortion([[1, 2, 3]] * 2), "two different vectors"),
        (lambda: map.distortion([]), "two different vectors"),
        (lambda: reduce.subspace(3, 4), "k must be an integer from 1 to 3"),
        (lambda: reduce.gaussian(3, 0), "k must be"),
        (lambda: reduce.gaussian(10**6, 10**6), "the limit is"),
        (lambda: reduce.dimension(10, 1), "eps must be between 0 and 1"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    map.save(file)
    whole = file.read_bytes()
    np.save(file, np.array([[print]]))
    for content in (b"", b"text", whole[:-1], file.read_bytes(), whole[:-4] + b"\xff" * 4):
        file.write_bytes(content)
        with pytest.raises(InputError, match="is not a saved map"):
            reduce.load(file)
    for call in (reduce.load, map.save):
        with pytest.raises(FileNotFoundError, match="nowhere/map"):
            call(tmp_path / "nowhere" / "map")
