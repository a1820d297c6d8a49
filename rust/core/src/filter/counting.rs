//! How many rows have each value of a field. The terms tell that for most, without their payloads.

use std::collections::BTreeMap;

use super::matching::{kept_bytes, kinds, open_segments};
use super::segment::Segment;
use super::terms::{self, ELEMENT, Field, INCOMPLETE, OTHER_ELEMENTS, RESTATED};
use crate::math::Bitset;
use crate::payload::json::{Json, Kind, Scalar};
use crate::runtime::{Result, Workers, input, mendable};
use crate::store::Snapshot;

/// Payloads that are read, or terms that are counted, between two looks for Ctrl-C.
const STEP: usize = 4096;

type Counts = BTreeMap<Scalar, usize>;

/// The values that the live `rows` have under `name`, by falling count and then in order. A row counts
/// once under each element of a list.
pub fn count_by(
    snapshot: &Snapshot,
    name: &[u8],
    mut rows: Bitset,
    workers: Workers,
) -> Result<Vec<(Scalar, usize)>> {
    let mut counts = Counts::new();
    // A row counts in the newest segment that has it.
    for segment in open_segments(snapshot, workers)?.iter().rev() {
        let doubtful =
            count_terms(segment, name, &mut rows, &mut counts, workers).map_err(mendable)?;
        for doubtful in doubtful.chunks(STEP) {
            workers.report("counting", 0, 1)?;
            for payload in snapshot.payloads_of(doubtful)?.into_iter().flatten() {
                values_in(payload, name)?
                    .into_iter()
                    .for_each(|it| *counts.entry(it).or_default() += 1);
            }
        }
    }
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    Ok(counts)
}

/// Counts those of `rows` that the segment's terms tell all about, and returns its others. Afterwards
/// `rows` has none that an older segment must not count.
fn count_terms(
    segment: &Segment,
    name: &[u8],
    rows: &mut Bitset,
    counts: &mut Counts,
    workers: Workers,
) -> Result<Vec<u32>> {
    let field = terms::field(name);
    let (kept, [low, high]) =
        (kept_bytes(segment, field)?, [0, OTHER_ELEMENTS].map(|it| terms::of_kind(field, it)));
    let is_cut = |term: &[u8]| term.len() > size_of::<Field>() + kept;
    let mut unclear =
        vec![segment.postings_of(INCOMPLETE)?, kinds(segment, field, Kind::Object as u8..ELEMENT)?];
    for list in terms::lists_on_the_way(name) {
        unclear.push(kinds(segment, list, OTHER_ELEMENTS..OTHER_ELEMENTS + 1)?);
    }
    segment.each_between([&low, &high], |term, postings| {
        unclear.extend(is_cut(term).then_some(postings));
        Ok(())
    })?;
    let mut doubtful = Vec::new();
    for postings in unclear {
        for row in segment.rows(postings)? {
            doubtful.extend(rows.contains(row).then_some(row));
            rows.set(row, false);
        }
    }
    let mut counted = 0;
    segment.each_between([&low, &high], |term, postings| {
        let value = term.get(size_of::<Field>()..).unwrap_or_default();
        if let Some((kind, rest)) = value.split_first()
            && kind % ELEMENT < Kind::List as u8
            && let count @ 1.. = segment.count_among(postings, rows)?
        {
            *counts.entry(Scalar([&[kind % ELEMENT], rest].concat())).or_default() += count;
        }
        counted += 1;
        if counted % STEP == 0 { workers.report("counting", 0, 1) } else { Ok(()) }
    })?;
    segment.rows(segment.postings_of(RESTATED)?)?.into_iter().for_each(|row| rows.set(row, false));
    Ok(doubtful)
}

/// Each once.
fn values_in(payload: &[u8], name: &[u8]) -> Result<Vec<Scalar>> {
    let mut values = Vec::new();
    Json::parse(payload)?.elements_of(name, &mut values)?;
    let scalar = |it: Json| {
        it.scalar()?.ok_or_else(|| {
            let name = String::from_utf8_lossy(name);
            input!(
                "the field {name:?} holds dictionaries or nested lists, which cannot be counted; name a \
                 field inside, like \"{name}.id\""
            )
        })
    };
    let mut scalars = values.into_iter().map(scalar).collect::<Result<Vec<_>>>()?;
    scalars.sort_unstable();
    scalars.dedup();
    Ok(scalars)
}
