//! What a query asks for, and how far it has come.

use super::advice::USUAL_KS;
use crate::metric::{Best, Metric, Query};
use crate::runtime::CancelCheck;

#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// The `k` nearest.
    Top { k: usize },
    /// Up to `limit` items within `radius`: the nearest, unless there is a crowd of them.
    Within { radius: f64, limit: usize },
    /// One item within `c * radius`, if any is within `radius`.
    Near { radius: f64, c: f64 },
    /// One item within `c` times the nearest distance.
    Nearest { c: f64 },
}

/// From the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Guarantee {
    Measured,
    Proven,
    Exact,
}

#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub goal: Goal,
    pub recall: f64,
    /// The weakest that will do.
    pub guarantee: Guarantee,
    /// Whether to leave the buckets aside.
    pub is_scan: bool,
}

impl Request {
    /// One for `width` times the top k, which misses no more of all those than this one does of its own.
    /// So any k of them have this one's recall. There is none beyond the k that a calibration knows.
    pub(crate) fn widened(self, width: usize) -> Option<Self> {
        let Goal::Top { k } = self.goal else { return None };
        let (k, is_measured) = (k * width, width > 1 && self.guarantee == Guarantee::Measured);
        let recall =
            if is_measured { 1.0 - (1.0 - self.recall) / width as f64 } else { self.recall };
        let is_known = width == 1 || USUAL_KS.last().is_some_and(|&most| k <= most);
        is_known.then_some(Self { goal: Goal::Top { k }, recall, ..self })
    }

    pub(crate) fn proven(self) -> Self {
        Self { guarantee: self.guarantee.max(Guarantee::Proven), ..self }
    }
}

/// Which items count as a match, and how surely each must be found.
#[derive(Clone, Copy, Debug)]
pub struct MatchRule {
    pub radius: f64,
    pub recall: f64,
}

impl MatchRule {
    /// A request for up to `limit` matches.
    pub(crate) fn request(self, limit: usize) -> Request {
        let goal = Goal::Within { radius: self.radius, limit };
        Request { goal, recall: self.recall, guarantee: Guarantee::Proven, is_scan: false }
    }
}

/// One query under way.
pub struct Search<'q> {
    pub query: Query<'q>,
    pub best: Best,
    /// Once enough hits are this near, no others are wanted. So a flood of copies ends a search.
    enough: f64,
    /// Set when the search is finished.
    pub guarantee: Option<Guarantee>,
    pub check_cancel: CancelCheck<'q>,
}

impl<'q> Search<'q> {
    pub fn new(metric: Metric, item: &'q [u8], goal: Goal, check_cancel: CancelCheck<'q>) -> Self {
        let best = match goal {
            Goal::Top { k } => Best::new(k, f64::INFINITY),
            Goal::Within { radius, limit } => Best::new(limit, radius),
            Goal::Near { radius, c } => Best::new(1, c * radius),
            Goal::Nearest { .. } => Best::new(1, f64::INFINITY),
        };
        let enough = match (goal, metric) {
            (Goal::Near { .. }, _) => f64::INFINITY,
            (_, Metric::Dot | Metric::SparseDot) => f64::NEG_INFINITY,
            _ => 0.0,
        };
        Self { query: Query::new(metric, item), best, enough, guarantee: None, check_cancel }
    }

    /// Whether more rows could change the answer in a way that was asked for.
    pub fn wants_more(&self) -> bool {
        self.guarantee.is_none() && !(self.best.is_full() && self.best.bound() <= self.enough)
    }
}
