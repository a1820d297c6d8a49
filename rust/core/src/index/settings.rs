//! The part of the stored settings that the core needs.

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::item::ElementType;
use crate::metric::Metric;

#[derive(Deserialize)]
pub struct Settings {
    #[serde(flatten)]
    pub metric: Metric,
    pub dim: Option<usize>,
    pub seed: u64,
    dtype: Option<ElementType>,
    pub radius: Option<f64>,
    pub recall: f64,
    pub method: Option<String>,
    plan: Option<IgnoredAny>,
}

impl Settings {
    pub fn element_type(&self) -> ElementType {
        self.dtype.unwrap_or_default()
    }

    /// Whether the user gave the plan, which is then kept as it is.
    pub fn has_explicit_plan(&self) -> bool {
        self.plan.is_some()
    }
}
