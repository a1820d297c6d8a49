//! Asking the host how to probe, and remembering its answers.

use std::collections::HashMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::runtime::{Error, Mutex, Result, parse};
use crate::store::Snapshot;

/// Answers kept for one plan.
const KEPT: usize = 256;

/// A calibration is stored with its answers for these, at the index's own recall.
pub const USUAL_KS: [usize; 8] = [1, 2, 3, 5, 10, 20, 50, 100];

pub struct AdviceRequest<'a> {
    /// As stored.
    pub plan: &'a str,
    pub recall: f64,
    /// If the recall need only be measured: `k`, and the stored calibration.
    pub measured: Option<(usize, &'a [u8])>,
}

/// Returns JSON that says how to probe for a recall. Any thread may ask.
pub type Advisor<'a> = &'a (dyn Fn(AdviceRequest) -> Result<String> + Sync);

/// The bits of the recall; and `k` with the stamp of the calibration.
type Asked = (u64, Option<(usize, u64)>);

#[derive(Serialize, Deserialize)]
struct Stored {
    recall: f64,
    answers: Vec<(usize, Box<RawValue>)>,
}

/// What is stored beside a new `calibration`, so that a reader need not ask.
pub fn usual_advice(
    plan: &str,
    calibration: &[u8],
    recall: f64,
    advisor: Advisor,
) -> Result<Vec<u8>> {
    let answer = |k| {
        let json = advisor(AdviceRequest { plan, recall, measured: Some((k, calibration)) })?;
        Ok((k, parse("advice", json.as_bytes())?))
    };
    let answers = USUAL_KS.into_iter().map(answer).collect::<Result<_>>()?;
    serde_json::to_vec(&Stored { recall, answers }).map_err(|it| Error::Storage(it.to_string()))
}

fn stored_answer(snapshot: &Snapshot, recall: f64, k: usize) -> Result<Option<String>> {
    let Some(json) = snapshot.advice()? else { return Ok(None) };
    let Stored { recall: own, answers } = parse("advice", json)?;
    let answer = answers.into_iter().find(|(of, _)| (own, *of) == (recall, k));
    Ok(answer.map(|(_, json)| json.get().into()))
}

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
        let measured =
            k.zip(snapshot.state().buckets.calibration.map(|calibration| calibration.stamp));
        if let Some(known) = self.0.lock().get(&(recall.to_bits(), measured)) {
            return Ok(known.clone());
        }
        let stored = measured.map(|(k, _)| stored_answer(snapshot, recall, k)).transpose()?;
        let json = if let Some(json) = stored.flatten() {
            json
        } else {
            let plan = snapshot.plan()?.unwrap_or_default();
            let calibration = if measured.is_some() { snapshot.calibration()? } else { None };
            advisor(AdviceRequest { plan, recall, measured: k.zip(calibration.as_deref()) })?
        };
        let answer: T = parse("advice", json.as_bytes())?;
        let mut answers = self.0.lock();
        if answers.len() >= KEPT {
            answers.clear();
        }
        answers.insert((recall.to_bits(), measured), answer.clone());
        Ok(answer)
    }
}
