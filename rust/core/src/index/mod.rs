//! A handle on one index: what the bindings call.

mod additions;
mod calibration;
mod clusters;
mod export;
mod integrity;
mod join;
mod merge;
mod pairs;
mod query;
mod read;
mod runner;
mod sample;
mod selection;
mod transaction;
mod upkeep;
mod write;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub use additions::{Additions, Callbacks};
pub use calibration::Survey;
pub use clusters::Clusters;
pub use export::Exported;
pub use merge::Conflict;
pub use pairs::Pairs;
pub use query::Answers;
pub use read::Counts;
pub use sample::{Population, distances_within};
pub use selection::Selection;
use serde::Deserialize;
pub use write::Batch;

use crate::element::ElementType;
use crate::error::{input, mendable, parse};
use crate::fork::ProcessOwned;
use crate::method::{DataShape, Method, Plan};
use crate::random::Arrays;
pub use crate::store::{Attempts, Options};
use crate::store::{Env, Snapshot, ViewCache};
use crate::sync::Mutex;
use crate::{Items, Metric, Result, Workers};

/// The part of the stored settings that the core needs.
#[derive(Deserialize)]
struct Settings {
    #[serde(flatten)]
    metric: Metric,
    dim: Option<usize>,
    seed: u64,
    dtype: Option<ElementType>,
}

/// The method of a plan; `None` is a scan.
type Loaded = Option<Arc<dyn Method>>;

pub struct Index {
    /// Tells this handle's transactions from those of others.
    id: u64,
    env: Arc<Env>,
    /// As it was given, with any links, which may come to lead elsewhere.
    path: PathBuf,
    settings: Settings,
    views: ProcessOwned<ViewCache>,
    /// The method last used, under the stamp of its plan.
    method: ProcessOwned<Mutex<Option<(u64, Loaded)>>>,
}

impl Index {
    /// Makes an empty index with the given JSON settings.
    pub fn create(path: &Path, settings: &str) -> Result<()> {
        Env::create(path, settings)
    }

    pub fn open(path: &Path, options: Options) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let (env, views) = (Env::open(path, options)?, ViewCache::default());
        let settings = parse("settings", Snapshot::latest(&env, &views)?.settings()?.as_bytes())?;
        let (views, method) = (ProcessOwned::new(views), ProcessOwned::new(Mutex::default()));
        let (id, path) = (NEXT_ID.fetch_add(1, Relaxed), std::path::absolute(path)?);
        let index = Self { id, env, path, settings, views, method };
        index.read(|snapshot| index.check_shape(snapshot))?;
        Ok(index)
    }

    /// Whether it was opened before a fork. The child must open the index again.
    pub fn is_inherited(&self) -> bool {
        self.env.is_inherited()
    }

    pub fn metric(&self) -> Metric {
        self.settings.metric
    }

    /// The form of the metric that is for the stored items.
    fn metric_in(&self, snapshot: &Snapshot) -> Metric {
        let is_ragged = snapshot.state().rows.is_some_and(|rows| rows.items.ends.is_some());
        self.metric().sparse().filter(|_| is_ragged).unwrap_or(self.metric())
    }

    /// Checks that `items` can be stored or asked, and returns their metric. The first items decide
    /// whether an index is sparse.
    fn check_items(&self, snapshot: &Snapshot, items: Items, workers: Workers) -> Result<Metric> {
        let is_open = snapshot.state().rows.is_none() && snapshot.state().dim.is_none();
        let metric = if is_open { items.form_of(self.metric()) } else { self.metric_in(snapshot) };
        if metric.is_sparse() && self.element_type() != ElementType::Float32 {
            return Err(input!("row 0 is sparse, but the index has a dtype for dense vectors"));
        }
        items.check(metric, self.dim(snapshot), workers).map(|()| metric)
    }

    fn element_type(&self) -> ElementType {
        self.settings.dtype.unwrap_or_default()
    }

    fn dim(&self, snapshot: &Snapshot) -> Option<usize> {
        snapshot.state().dim.or(self.settings.dim)
    }

    fn data<'a>(&self, snapshot: &Snapshot, sample: &'a [&'a [u8]]) -> DataShape<'a> {
        DataShape { metric: self.metric_in(snapshot), dim: self.dim(snapshot).unwrap_or(0), sample }
    }

    /// The method, if there are buckets.
    fn method_in_use(&self, snapshot: &Snapshot) -> Result<Loaded> {
        if snapshot.state().indexed > 0 { self.method(snapshot) } else { Ok(None) }
    }

    /// The method of the snapshot's plan.
    fn method(&self, snapshot: &Snapshot) -> Result<Loaded> {
        let Some(stamp) = snapshot.state().plan else { return Ok(None) };
        let mut cached = self.method.lock();
        if let Some((_, method)) = cached.as_ref().filter(|(known, _)| *known == stamp) {
            return Ok(method.clone());
        }
        let method = self.load_method(snapshot).map_err(mendable)?;
        Ok(cached.insert((stamp, method)).1.clone())
    }

    fn load_method(&self, snapshot: &Snapshot) -> Result<Loaded> {
        if snapshot.state().plan.is_none() {
            return Ok(None);
        }
        let plan = Plan::parse(snapshot.plan()?.unwrap_or_default())?;
        let mut arrays = Arrays::Stored(&|name| snapshot.array(name));
        let method = plan.build(self.data(snapshot, &[]), &mut arrays, Workers::inline())?;
        Ok(method.map(Arc::from))
    }
}
