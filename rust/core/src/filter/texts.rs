//! Tests of a string that are no range of its bytes.

use std::cmp::Ordering;

use chrono::{DateTime, Days, FixedOffset};

use super::Comparison;
use crate::payload::json::{Kind, Scalar};

#[derive(PartialEq, Eq, Hash)]
pub enum TextTest {
    Substring(Vec<u8>),
    /// One in lower case, of the string in lower case.
    LowerSubstring(String),
    /// A time with a zone compares with others as an instant, and with any other string as text.
    Instant {
        comparison: Comparison,
        text: Vec<u8>,
        instant: DateTime<FixedOffset>,
    },
}

impl TextTest {
    pub fn substring(part: &[u8], ignores_case: bool) -> Self {
        if ignores_case {
            Self::LowerSubstring(lowered(part))
        } else {
            Self::Substring(part.into())
        }
    }

    /// There is none unless `operand` is a time with a zone.
    pub fn instant(comparison: Comparison, operand: &Scalar) -> Option<Self> {
        let text = operand.text()?;
        Some(Self::Instant { comparison, text: text.to_vec(), instant: instant_in(text)? })
    }

    pub fn holds(&self, value: &[u8]) -> bool {
        match self {
            Self::Substring(part) => memchr::memmem::find(value, part).is_some(),
            Self::LowerSubstring(part) => lowered(value).contains(part),
            Self::Instant { comparison, text, instant } => comparison
                .allows(instant_in(value).map_or_else(|| value.cmp(text), |it| it.cmp(instant))),
        }
    }

    /// The strings that must be looked at lie from the first of these up to the second. Those before
    /// and those after compare with the operand as their bytes do.
    pub fn window(&self) -> [Vec<u8>; 2] {
        let all = [vec![Kind::String as u8], vec![Kind::String as u8 + 1]];
        let Self::Instant { instant, .. } = self else { return all };
        // No zone is a whole day away from UTC.
        let day = instant.to_utc().date_naive();
        let days = [day - Days::new(1), day + Days::new(2)].map(|it| it.to_string());
        if days.iter().any(|it| it.starts_with(['+', '-'])) {
            return all;
        }
        days.map(|it| [&[Kind::String as u8], it.as_bytes()].concat())
    }

    /// Whether it holds for all strings on that side of its window.
    pub fn holds_beyond(&self, side: Ordering) -> bool {
        matches!(self, Self::Instant { comparison, .. } if comparison.allows(side))
    }
}

fn lowered(text: &[u8]) -> String {
    String::from_utf8_lossy(text).to_lowercase()
}

fn instant_in(text: &[u8]) -> Option<DateTime<FixedOffset>> {
    DateTime::parse_from_rfc3339(str::from_utf8(text).ok()?).ok()
}
