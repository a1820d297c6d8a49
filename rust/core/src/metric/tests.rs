use std::collections::BTreeSet;
use std::iter::once;

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;

use super::*;
use crate::runtime::testing::seeded;
use crate::simd::on_every_arch;

fn measure(metric: Metric, a: &[u8], b: &[u8], bound: f64) -> Option<f64> {
    let mut best = Best::new(1, bound);
    Query::new(metric, a).measure(once(b), |_| Some(0), &mut best);
    best.into_sorted().first().map(|hit| hit.distance)
}

/// Every instruction set gives one distance, near `expected`, and the bound is inclusive.
fn check(metric: Metric, a: &[u8], b: &[u8], expected: f64, tolerance: f64) {
    let distance = measure(metric, a, b, f64::INFINITY).unwrap();
    assert!((distance - expected).abs() <= tolerance, "{metric:?}: {distance} for {expected}");
    let at_and_below =
        || (measure(metric, a, b, distance), measure(metric, a, b, distance.next_down()));
    for found in on_every_arch(at_and_below) {
        assert_eq!(found, (Some(distance), None), "{metric:?}");
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn dense_distances_follow_their_definitions(
        pairs in vec((-1.0..1.0_f32, -1.0..1.0_f32), 1..200),
        exponent in prop_oneof![-3..3, -40..38],
    ) {
        let scale = 10_f64.powi(exponent) as f32;
        let (a, b): (Vec<f32>, Vec<f32>) = pairs.iter().map(|(a, b)| (a * scale, b * scale)).unzip();
        let wide = || a.iter().zip(&b).map(|(&a, &b)| (f64::from(a), f64::from(b)));
        let sum = |term: &dyn Fn(f64, f64) -> f64| wide().map(|(a, b)| term(a, b)).sum::<f64>();
        let norm = |p: f64| sum(&|a, b| (a - b).abs().powf(p)).powf(1.0 / p);
        let (dot, norms) = (sum(&|a, b| a * b), (sum(&|a, _| a * a) * sum(&|_, b| b * b)).sqrt());
        let largest = wide().map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        for (metric, expected, size) in [
            (Metric::L2, norm(2.0), norm(2.0)),
            (Metric::L1, norm(1.0), norm(1.0)),
            (Metric::Lp { p: 1.5 }, norm(1.5), norm(1.5)),
            (Metric::Lp { p: 2.7 }, norm(2.7), norm(2.7)),
            (Metric::Lp { p: 3.0 }, norm(3.0), norm(3.0)),
            (Metric::Lp { p: 1e15 }, largest, largest),
            (Metric::Linf, largest, largest),
            (Metric::Dot, -dot, norms),
            (Metric::Cosine, 1.0 - dot / norms, 1.0),
        ] {
            check(metric, cast_slice(&a), cast_slice(&b), expected, 1e-12 * size);
        }
    }

    #[test]
    fn narrow_rows_are_measured_as_their_widened_copies(
        pairs in vec((-130.0..130.0_f32, 1..128_u8, any::<bool>()), 1..200),
        (element, step, sign) in prop_oneof![
            Just((ElementType::Float16, 0.37, -1.0)),
            Just((ElementType::Float16, 1e-7, -1.0)),
            Just((ElementType::Int8, 1.0, -1.0)),
            Just((ElementType::Uint8, 2.0, 1.0)),
        ],
    ) {
        let value = |size: u8, flips| f32::from(size) * step * if flips { sign } else { 1.0 };
        let (query, row): (Vec<f32>, Vec<f32>) =
            pairs.iter().map(|&(own, size, flips)| (own, value(size, flips))).unzip();
        let (query, mut stored, mut widened) = (cast_slice(&query), Vec::new(), Vec::new());
        prop_assert_eq!(element.narrow(&row, &mut stored), None);
        let widened = cast_slice(element.as_f32(&stored, &mut widened));
        let norms = [Metric::L2, Metric::L1, Metric::Linf, Metric::Lp { p: 2.7 }];
        for metric in norms.into_iter().chain([Metric::Dot, Metric::Cosine]) {
            let distance = measure(metric, query, widened, f64::INFINITY).unwrap();
            let in_place = |bound| {
                let mut best = Best::new(1, bound);
                Query::new(metric, query).measure_stored(element, once(&*stored), |_| Some(0), &mut best);
                best.into_sorted().first().map(|hit| hit.distance)
            };
            for found in on_every_arch(|| (in_place(distance), in_place(distance.next_down()))) {
                prop_assert_eq!(found, (Some(distance), None));
            }
        }
    }

    #[test]
    fn hamming_counts_differing_bits(pairs in vec(any::<(u8, u8)>(), 1..40)) {
        let expected: u32 = pairs.iter().map(|(a, b)| (a ^ b).count_ones()).sum();
        let (a, b): (Vec<u8>, Vec<u8>) = pairs.into_iter().unzip();
        check(Metric::Hamming, &a, &b, expected.into(), 0.0);
    }

    #[test]
    fn jaccard_follows_set_algebra(a in btree_set(0..90_u64, 0..70), b in btree_set(0..90_u64, 0..70)) {
        let (differing, union) = (a.symmetric_difference(&b).count(), a.union(&b).count());
        let sorted = |set: &BTreeSet<u64>| set.iter().copied().collect::<Vec<_>>();
        let expected = differing as f64 / union.max(1) as f64;
        check(Metric::Jaccard, cast_slice(&sorted(&a)), cast_slice(&sorted(&b)), expected, 0.0);
    }

    #[test]
    fn overlap_follows_set_algebra(a in btree_set(0..400_u64, 0..30), b in btree_set(0..400_u64, 1..300)) {
        let (lacking, smaller) = (a.len().min(b.len()) - a.intersection(&b).count(), a.len().min(b.len()));
        let expected = if a.is_empty() { 1.0 } else { lacking as f64 / smaller as f64 };
        let (a, b) = (Vec::from_iter(a), Vec::from_iter(b));
        check(Metric::Overlap, cast_slice(&a), cast_slice(&b), expected, 0.0);
        check(Metric::Overlap, cast_slice(&b), cast_slice(&a), expected, 0.0);
    }

    #[test]
    fn sparse_products_are_those_of_dense_vectors(
        a in vec((0..300_u64, -9..9_i8), 0..30),
        b in vec((0..300_u64, -9..9_i8), 0..400),
    ) {
        let [(a, dense_a), (b, dense_b)] = [a, b].map(|entries| {
            let mut entries: Vec<_> = entries.into_iter().map(|(at, it)| (at, f64::from(it))).collect();
            let mut dense = [0.0; 300];
            for &(at, weight) in &entries {
                dense[at as usize] += weight;
            }
            (crate::item::sparse::encode(&mut entries, 0).unwrap(), dense)
        });
        let product: f64 = dense_a.iter().zip(dense_b).map(|(a, b)| a * b).sum();
        check(Metric::SparseDot, cast_slice(&a), cast_slice(&b), -product, 0.0);
    }

    #[test]
    fn best_keeps_the_nearest(distances in vec(0..20_u8, 0..60), limit in 1..12_usize) {
        let hits = distances.iter().zip(0..).map(|(&d, row)| Hit { distance: d.into(), row });
        let mut expected: Vec<Hit> = hits.collect();
        let mut best = Best::new(limit, f64::INFINITY);
        for &hit in expected.iter().rev() {
            if hit.distance <= best.bound() {
                best.push(hit);
            }
        }
        expected.sort();
        expected.truncate(limit);
        prop_assert_eq!(best.into_sorted(), expected);
    }
}
