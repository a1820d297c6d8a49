//! Finds the rows that pass a filter.

use std::ops::Range;

use super::building::Waiting;
use super::json::{Json, Kind, Scalar};
use super::segment::{Segment, Words};
use super::terms::{
    self, ELEMENT, Field, HASH_BYTES, INCOMPLETE, KEPT, OTHER_ELEMENTS, RESTATED, VERBATIM,
};
use super::{Comparison, Condition, Filter, Test};
use crate::math::Bitset;
use crate::runtime::{Result, Workers, mendable};
use crate::store::{ColumnReader, Snapshot};

/// Payloads that are read, or values that are looked up, between two looks for Ctrl-C.
const STEP: usize = 4096;

impl Filter {
    /// The live rows that pass.
    pub(crate) fn rows(&self, snapshot: &Snapshot, workers: Workers) -> Result<Bitset> {
        let mut rows = Matcher::new(snapshot, workers)?.rows(self)?;
        rows.subtract(snapshot.removed()?);
        Ok(rows)
    }
}

struct Matcher<'s> {
    snapshot: &'s Snapshot<'s>,
    /// From the oldest to the newest.
    segments: Vec<Segment<'s>>,
    numbers: Range<u32>,
    workers: Workers<'s>,
}

/// What the terms of one segment say about a condition.
#[derive(Default)]
struct Postings {
    /// Those of rows that pass,
    passing: Vec<Range<usize>>,
    /// except for these, whose payloads must decide.
    doubtful: Vec<Range<usize>>,
}

impl<'s> Matcher<'s> {
    fn new(snapshot: &'s Snapshot<'s>, workers: Workers<'s>) -> Result<Self> {
        let (index, len) = (&snapshot.state().terms, snapshot.state().len());
        let recent = snapshot.recent_terms(|| {
            let changed =
                index.changed.map(|it| ColumnReader::new(snapshot, it).to_vec(0..it.len()));
            let start = if snapshot.has_payloads()? { index.end } else { len };
            let mut waiting = Waiting::new(changed.transpose()?.unwrap_or_default(), start..len);
            std::iter::from_fn(|| waiting.next_segment(snapshot, workers).transpose()).collect()
        })?;
        let stored = index.segments.iter().map(|it| {
            Segment::new(it.counts, Words::Stored(ColumnReader::new(snapshot, it.column)))
        });
        let recent = recent.iter().map(|it| Segment::new(it.counts, Words::InMemory(&it.words)));
        Ok(Self {
            snapshot,
            segments: stored.chain(recent).collect(),
            numbers: snapshot.state().numbers(),
            workers,
        })
    }

    fn rows(&self, filter: &Filter) -> Result<Bitset> {
        self.workers.report("filtering", 0, 1)?;
        let combined = |parts: &[Filter], combine: fn(&mut Bitset, &Bitset)| {
            let mut rows = self.rows(&parts[0])?;
            for part in &parts[1..] {
                combine(&mut rows, &self.rows(part)?);
            }
            Ok(rows)
        };
        match filter {
            Filter::All(parts) if parts.is_empty() => {
                Ok(Bitset::none(self.numbers.clone()).inverted(self.numbers.clone()))
            }
            Filter::Any(parts) if parts.is_empty() => Ok(Bitset::none(self.numbers.clone())),
            Filter::All(parts) => combined(parts, Bitset::intersect),
            Filter::Any(parts) => combined(parts, Bitset::unite),
            Filter::Not(inner) => Ok(self.rows(inner)?.inverted(self.numbers.clone())),
            Filter::Field(condition) => self.meeting(condition),
        }
    }

    fn meeting(&self, condition: &Condition) -> Result<Bitset> {
        let (mut rows, field) = (Bitset::none(self.numbers.clone()), terms::field(&condition.name));
        let removed = self.snapshot.removed()?;
        for segment in &self.segments {
            let mut doubtful =
                self.mark(segment, field, &condition.test, &mut rows).map_err(mendable)?;
            doubtful.retain(|&row| !removed.contains(row));
            for doubtful in doubtful.chunks(STEP) {
                self.workers.report("filtering", 0, 1)?;
                for (&row, payload) in doubtful.iter().zip(self.snapshot.payloads_of(doubtful)?) {
                    rows.set(row, payload.map_or(Ok(false), |it| condition.holds(it))?);
                }
            }
        }
        Ok(rows)
    }

    /// Sets the segment's rows as its terms tell, and returns those that they leave in doubt.
    fn mark(
        &self,
        segment: &Segment,
        field: Field,
        test: &Test,
        rows: &mut Bitset,
    ) -> Result<Vec<u32>> {
        for row in segment.rows(segment.postings_of(RESTATED)?)? {
            rows.set(row, false);
        }
        let Postings { passing, doubtful } = self.postings(segment, field, test)?;
        passing.into_iter().try_for_each(|postings| segment.flip(postings, rows))?;
        let mut unsure = segment.rows(segment.postings_of(INCOMPLETE)?)?;
        if !unsure.is_empty() {
            let mut with_field = Bitset::none(self.numbers.clone());
            segment.flip(kinds(segment, field, 0..ELEMENT)?, &mut with_field)?;
            unsure.retain(|&row| !with_field.contains(row));
        }
        for postings in doubtful {
            unsure.append(&mut segment.rows(postings)?);
        }
        Ok(unsure)
    }

    fn postings(&self, segment: &Segment, field: Field, test: &Test) -> Result<Postings> {
        let mut found = Postings::default();
        match test {
            Test::Exists => found.passing.push(kinds(segment, field, 0..ELEMENT)?),
            Test::OneOf { scalars, others } => {
                let kept = verbatim(segment, field, scalars)?;
                for scalars in scalars.chunks(STEP) {
                    self.workers.report("filtering", 0, 1)?;
                    let mut terms: Vec<_> =
                        scalars.iter().map(|it| terms::term(field, &it.0, false, kept)).collect();
                    found.passing.append(&mut segment.postings_of_each(&mut terms)?);
                }
                if !others.is_empty() {
                    found.doubtful.push(kinds(segment, field, Kind::List as u8..ELEMENT)?);
                }
            }
            Test::Contains(operand) => {
                if let Some(scalar) = Json::parse(operand.as_bytes())?.scalar()? {
                    let term =
                        terms::term(field, &scalar.0, true, verbatim(segment, field, [&scalar])?);
                    found.passing.push(segment.postings_of(&term)?);
                }
                found.doubtful.push(kinds(segment, field, OTHER_ELEMENTS..OTHER_ELEMENTS + 1)?);
            }
            Test::Within(bounds) => return within(segment, field, bounds),
        }
        Ok(found)
    }
}

/// The postings of a field's values of some kinds.
fn kinds(segment: &Segment, field: Field, kinds: Range<u8>) -> Result<Range<usize>> {
    let [low, high] = [kinds.start, kinds.end].map(|kind| terms::of_kind(field, kind));
    segment.between(&low, &high)
}

/// How many bytes of the field's values the segment keeps, as far as that matters to `operands`.
fn verbatim<'o>(
    segment: &Segment,
    field: Field,
    operands: impl IntoIterator<Item = &'o Scalar>,
) -> Result<usize> {
    if operands.into_iter().any(|it| it.0.len() > VERBATIM[0]) {
        for (kind, &length) in (KEPT + 1..).zip(&VERBATIM[1..]) {
            if !segment.postings_of(&terms::of_kind(field, kind))?.is_empty() {
                return Ok(length);
            }
        }
    }
    Ok(VERBATIM[0])
}

fn within(segment: &Segment, field: Field, bounds: &[(Comparison, Scalar)]) -> Result<Postings> {
    let (mut passing, mut doubtful) = (kinds(segment, field, 0..ELEMENT)?, Vec::new());
    let kept = verbatim(segment, field, bounds.iter().map(|(_, operand)| operand))?;
    for (comparison, operand) in bounds {
        // Strings that are cut after the same bytes as the operand are in no order.
        let is_cut = operand.0.len() > kept;
        let low = terms::term(field, &operand.0[..operand.0.len().min(kept)], false, kept);
        let high = [&low[..], if is_cut { &[0xFF; HASH_BYTES + 1] } else { &[0] }].concat();
        let equal = segment.between(&low, &high)?;
        let all = kinds(segment, field, operand.kind()..operand.kind() + 1)?;
        let own = match comparison {
            Comparison::Above => equal.end..all.end,
            Comparison::AtLeast => equal.start..all.end,
            Comparison::Below => all.start..equal.start,
            Comparison::AtMost => all.start..equal.end,
        };
        passing = passing.start.max(own.start)..passing.end.min(own.end);
        doubtful.extend(is_cut.then_some(equal));
    }
    Ok(Postings {
        passing: (!passing.is_empty()).then_some(passing).into_iter().collect(),
        doubtful,
    })
}
