//! Asking the host how to probe, and remembering its answers.

use std::collections::HashMap;

use serde::de::DeserializeOwned;

use crate::runtime::{Mutex, Result, parse};
use crate::store::Snapshot;

/// Answers kept for one plan.
const KEPT: usize = 256;

pub struct AdviceRequest<'a> {
    /// As stored.
    pub plan: &'a str,
    pub recall: f64,
    /// If the recall need only be measured: `k`, and the stored calibration.
    pub measured: Option<(usize, &'a [u8])>,
}

/// Returns JSON that says how to probe for a recall.
pub type Advisor<'a> = &'a dyn Fn(AdviceRequest) -> Result<String>;

/// The bits of the recall; and `k` with the stamp of the calibration.
type Asked = (u64, Option<(usize, u64)>);

/// The answers so far.
pub struct Advice<T>(Mutex<HashMap<Asked, T>>);

impl<T: Clone + DeserializeOwned> Advice<T> {
    /// `known` are answers for a proven recall.
    pub fn new(known: impl IntoIterator<Item = (f64, T)>) -> Self {
        let asked = |(recall, answer): (f64, T)| ((recall.to_bits(), None), answer);
        Self(Mutex::new(known.into_iter().map(asked).collect()))
    }

    /// How to reach `recall`: as measured for the top `k` if that is given, or else as proven.
    pub fn get(
        &self,
        snapshot: &Snapshot,
        recall: f64,
        k: Option<usize>,
        advisor: Advisor,
    ) -> Result<T> {
        let measured = k.zip(snapshot.state().calibration.map(|calibration| calibration.stamp));
        if let Some(known) = self.0.lock().get(&(recall.to_bits(), measured)) {
            return Ok(known.clone());
        }
        let plan = snapshot.plan()?.unwrap_or_default();
        let calibration = if measured.is_some() { snapshot.calibration()? } else { None };
        let json = advisor(AdviceRequest { plan, recall, measured: k.zip(calibration) })?;
        let answer: T = parse("advice", json.as_bytes())?;
        let mut answers = self.0.lock();
        if answers.len() >= KEPT {
            answers.clear();
        }
        answers.insert((recall.to_bits(), measured), answer.clone());
        Ok(answer)
    }
}
