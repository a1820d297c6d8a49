//! Finds the rows that pass a filter.

use std::cmp::Ordering;
use std::ops::Range;

use super::building::FilterIndexer;
use super::segment::Segment;
use super::terms::{
    self, ELEMENT, Field, HASH_BYTES, INCOMPLETE, KEPT, OTHER_ELEMENTS, RESTATED, VERBATIM,
};
use super::texts::TextTest;
use super::{Comparison, Condition, Filter, Operands, Test};
use crate::math::Bitset;
use crate::payload::json::{Kind, Scalar};
use crate::payload::{Made, recent_segments, segments};
use crate::runtime::{Result, Workers, mendable};
use crate::store::{Snapshot, TermKind};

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

/// For each field, a bit for each kind that its terms have. Those may be of payloads that are gone.
pub fn field_kinds(snapshot: &Snapshot, names: &[&[u8]], workers: Workers) -> Result<Vec<u16>> {
    let segments = open_segments(snapshot, workers)?;
    let kinds_of = |name: &&[u8]| {
        let (field, mut kinds) = (terms::field(name), 0);
        for segment in &segments {
            let mut next = 0;
            while let Some(term) = segment.first_from(&terms::of_kind(field, next))?
                && let Some(&[kind, ..]) = term.strip_prefix(&field)
                && (next..KEPT).contains(&kind)
            {
                (kinds, next) = (kinds | 1 << kind, kind + 1);
            }
        }
        Ok(kinds)
    };
    names.iter().map(kinds_of).collect::<Result<_>>().map_err(mendable)
}

/// From the oldest to the newest.
pub fn open_segments<'s>(snapshot: &'s Snapshot<'s>, workers: Workers) -> Result<Vec<Segment<'s>>> {
    let index = &snapshot.state().terms;
    let recent: &Vec<Made> = snapshot.derived(TermKind::Filters, || {
        recent_segments(FilterIndexer::default(), index, snapshot, workers)
    })?;
    Ok(segments(&index.segments, recent, snapshot)
        .map(|(counts, it)| Segment::new(counts, it))
        .collect())
}

struct Matcher<'s> {
    snapshot: &'s Snapshot<'s>,
    segments: Vec<Segment<'s>>,
    numbers: Range<u32>,
    workers: Workers<'s>,
}

/// What the terms of one segment say about a condition.
#[derive(Default)]
struct Postings {
    /// Those of rows that pass, none twice,
    passing: Vec<Range<usize>>,
    /// and of further ones that pass, among which a row may recur,
    also_passing: Vec<Range<usize>>,
    /// except for these, whose payloads must decide.
    doubtful: Vec<Range<usize>>,
}

impl<'s> Matcher<'s> {
    fn new(snapshot: &'s Snapshot<'s>, workers: Workers<'s>) -> Result<Self> {
        let (segments, numbers) = (open_segments(snapshot, workers)?, snapshot.state().numbers());
        Ok(Self { snapshot, segments, numbers, workers })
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
            let mut doubtful = self.mark(segment, field, condition, &mut rows).map_err(mendable)?;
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
        condition: &Condition,
        rows: &mut Bitset,
    ) -> Result<Vec<u32>> {
        for row in segment.rows(segment.postings_of(RESTATED)?)? {
            rows.set(row, false);
        }
        let Postings { passing, also_passing, doubtful } =
            self.postings(segment, field, condition)?;
        passing.into_iter().try_for_each(|postings| segment.flip(postings, rows))?;
        for postings in also_passing {
            segment.rows(postings)?.into_iter().for_each(|row| rows.set(row, true));
        }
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

    fn postings(&self, segment: &Segment, field: Field, condition: &Condition) -> Result<Postings> {
        let mut found = Postings::default();
        match &condition.test {
            Test::Exists => found.passing.push(kinds(segment, field, 0..ELEMENT)?),
            Test::OfKind(kind) => found.passing.push(kinds(segment, field, *kind..kind + 1)?),
            Test::OneOf(operands) => {
                found.passing = self.postings_of(segment, field, operands, false)?;
                if !operands.others.is_empty() {
                    found.doubtful.push(kinds(segment, field, Kind::List as u8..ELEMENT)?);
                }
            }
            Test::Contains(operands) => {
                let postings = self.postings_of(segment, field, operands, true)?;
                let may_recur = postings.len() > 1;
                *if may_recur { &mut found.also_passing } else { &mut found.passing } = postings;
                for list in terms::lists_on_the_way(&condition.name) {
                    found.doubtful.push(kinds(segment, list, OTHER_ELEMENTS..OTHER_ELEMENTS + 1)?);
                }
            }
            Test::Within(bounds) => return within(segment, field, bounds),
            Test::Text(test) => return self.of_texts(segment, field, test),
        }
        Ok(found)
    }

    /// Those of each scalar, as the field's value or as an element of it.
    fn postings_of(
        &self,
        segment: &Segment,
        field: Field,
        Operands { scalars, .. }: &Operands,
        is_element: bool,
    ) -> Result<Vec<Range<usize>>> {
        let (kept, mut postings) = (verbatim(segment, field, scalars)?, Vec::new());
        for scalars in scalars.chunks(STEP) {
            self.workers.report("filtering", 0, 1)?;
            let mut terms: Vec<_> =
                scalars.iter().map(|it| terms::term(field, &it.0, is_element, kept)).collect();
            postings.append(&mut segment.postings_of_each(&mut terms)?);
        }
        Ok(postings)
    }

    /// Tries each string of the test's window, unless it is cut.
    fn of_texts(&self, segment: &Segment, field: Field, test: &TextTest) -> Result<Postings> {
        let (mut found, kept, mut tried) = (Postings::default(), kept_bytes(segment, field)?, 0);
        let [low, high] = test.window().map(|it| [&field[..], &it].concat());
        let all = kinds(segment, field, Kind::String as u8..Kind::List as u8)?;
        let window = segment.between(&low, &high)?;
        let beyond =
            [(Ordering::Less, all.start..window.start), (Ordering::Greater, window.end..all.end)];
        found
            .passing
            .extend(beyond.into_iter().filter(|it| test.holds_beyond(it.0)).map(|it| it.1));
        segment.each_between([&low, &high], |term, postings| {
            let value = term.get(size_of::<Field>()..).unwrap_or_default();
            if value.len() > kept {
                found.doubtful.push(postings);
            } else if test.holds(value.get(1..).unwrap_or_default()) {
                found.passing.push(postings);
            }
            tried += 1;
            if tried % STEP == 0 { self.workers.report("filtering", 0, 1) } else { Ok(()) }
        })?;
        Ok(found)
    }
}

/// The postings of a field's values of some kinds.
pub fn kinds(segment: &Segment, field: Field, kinds: Range<u8>) -> Result<Range<usize>> {
    let [low, high] = [kinds.start, kinds.end].map(|kind| terms::of_kind(field, kind));
    segment.between(&low, &high)
}

/// How many bytes of the field's values the segment keeps, as far as that matters to `operands`.
fn verbatim<'o>(
    segment: &Segment,
    field: Field,
    operands: impl IntoIterator<Item = &'o Scalar>,
) -> Result<usize> {
    let matters = operands.into_iter().any(|it| it.0.len() > VERBATIM[0]);
    if matters { kept_bytes(segment, field) } else { Ok(VERBATIM[0]) }
}

pub fn kept_bytes(segment: &Segment, field: Field) -> Result<usize> {
    for (kind, &length) in (KEPT + 1..).zip(&VERBATIM[1..]) {
        if !segment.postings_of(&terms::of_kind(field, kind))?.is_empty() {
            return Ok(length);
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
        ..Postings::default()
    })
}
