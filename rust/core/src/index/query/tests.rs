//! The exact search of each method against brute force, over several segments, a tail and removed rows.

use std::collections::BTreeSet;

use rand::RngExt;
use serde_json::json;

use super::Queries;
use crate::index::testing::{Fixture, codes, counted, hamming, ints};
use crate::item::{Items, Keys};
use crate::math::random::stream;
use crate::method::{Goal, Guarantee, Request};
use crate::runtime::Workers;

const ROWS: usize = 700;

/// `items` makes a batch of some of `all`, which serve as queries too.
fn compare<T>(
    fixture: &Fixture,
    all: &[T],
    items: impl Fn(&[T]) -> Items,
    distance: impl Fn(&T, &T) -> f64,
    radius: f64,
) {
    let (queries, workers) = (&all[..24], Workers::inline());
    for part in [&all[..600], &all[600..660], &all[660..680]] {
        fixture.write(|it| it.add(counted(items(part)), workers).map(drop));
    }
    fixture.write(|it| it.remove(&Keys::Ints((0..680).step_by(7).collect()), workers));
    let state = fixture.read(&fixture.newest(), |it| Ok(it.snapshot.state().clone()));
    assert_eq!((state.buckets.segments.len(), state.buckets.indexed), (2, 660));
    for goal in [Goal::Top { k: 5 }, Goal::Within { radius, limit: usize::MAX }] {
        let request = Request { goal, recall: 1.0, guarantee: Guarantee::Exact, is_scan: false };
        let context = fixture.context();
        let found = fixture.read(&fixture.newest(), |it| {
            it.query(&Queries::plain(items(queries), request), workers, context.advisor)
        });
        let keys = ints(found.keys);
        for (query, hits) in queries.iter().zip(found.offsets.windows(2)) {
            let live = (0..680).filter(|key| key % 7 != 0);
            let mut expected: Vec<_> = live.map(|key| distance(query, &all[key])).collect();
            expected.sort_by(f64::total_cmp);
            let is_top = matches!(goal, Goal::Top { .. });
            expected.truncate(if is_top {
                5
            } else {
                expected.partition_point(|&it| it <= radius)
            });
            assert_eq!(expected.len() as i64, hits[1] - hits[0]);
            for (hit, expected) in (hits[0] as usize..).zip(expected) {
                assert!((found.distances[hit] - expected).abs() < 1e-9);
                assert_eq!(distance(query, &all[keys[hit] as usize]), expected);
            }
        }
        // The buckets did the work.
        let examined: u64 = found.examined.iter().sum();
        assert!(matches!(goal, Goal::Top { .. }) || examined < 24 * 300, "{examined}");
    }
}

fn sets() -> Vec<Vec<u64>> {
    let mut random = stream(1, "sets");
    let mut set = |row: usize| {
        let token =
            |_| (row as u64 % 40 * 9 + random.random_range(0..14)).wrapping_mul(u64::MAX / 997);
        Vec::from_iter((0..4 + row % 9).map(token).collect::<BTreeSet<_>>())
    };
    (0..ROWS).map(&mut set).collect()
}

fn shared(a: &[u64], b: &[u64]) -> f64 {
    a.iter().filter(|token| b.contains(token)).count() as f64
}

#[test]
fn masks() {
    let all: Vec<u16> = stream(1, "codes").random_iter().take(ROWS).collect();
    compare(&Fixture::of_codes(), &all, codes, |&a, &b| hamming(a, b), 2.0);
}

#[test]
fn prefixes() {
    let cover = json!({"name": "prefixes", "sample": 300, "counter_bits": 10});
    let plan = json!({"method": "covering", "radius": 0.45, "tail": 32, "cover": cover});
    let jaccard = |a: &Vec<u64>, b: &Vec<u64>| {
        1.0 - shared(a, b) / ((a.len() + b.len()) as f64 - shared(a, b))
    };
    compare(&Fixture::new("jaccard", plan), &sets(), |it| Items::Sets(it), jaccard, 0.45);
}

#[test]
fn inverted_lists() {
    let plan = json!({"method": "inverted", "tail": 32, "part_postings": 1500});
    let overlap = |a: &Vec<u64>, b: &Vec<u64>| 1.0 - shared(a, b) / a.len().min(b.len()) as f64;
    compare(&Fixture::new("overlap", plan), &sets(), |it| Items::Sets(it), overlap, 0.31);
}

#[test]
fn cells() {
    let mut random = stream(1, "vectors");
    let mut vector =
        |row: usize| [0, 1, 2, 3].map(|at| (row >> at & 1) as f32 * 5.0 + random.random::<f32>());
    let all: Vec<[f32; 4]> = (0..ROWS).map(&mut vector).collect();
    let plan =
        json!({"method": "cells", "buckets": 20, "bits": 32, "axes": 2, "tail": 32, "rows": 600});
    let l2 = |a: &[f32; 4], b: &[f32; 4]| {
        a.iter().zip(b).map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2)).sum::<f64>().sqrt()
    };
    let fixture = Fixture::new("l2", plan);
    compare(&fixture, &all, |it| Items::Vectors { values: it.as_flattened(), dim: 4 }, l2, 0.5);
}
