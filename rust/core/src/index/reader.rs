//! One state of an index, as a call reads it.

use std::sync::{Arc, OnceLock};

use super::settings::Settings;
use crate::item::{ElementType, Items};
use crate::math::random::Arrays;
use crate::method::{DataShape, Method, Plan};
use crate::metric::Metric;
use crate::runtime::{Mutex, Result, Workers, bad_row, mendable};
use crate::store::{Buckets, Snapshot};

/// The method of a plan; `None` is a scan.
pub(super) type Loaded = Option<Arc<dyn Method>>;

/// The method last used, under the stamp of its plan. The plan in force and the next have one each.
#[derive(Default)]
pub(super) struct MethodCache([Mutex<Option<(u64, Loaded)>>; 2]);

pub struct Reader<'a> {
    pub(super) snapshot: &'a Snapshot<'a>,
    pub(super) settings: &'a Settings,
    methods: &'a MethodCache,
    /// Where a pinned commit keeps its method, so that it does not contend for the cache.
    own_method: Option<&'a OnceLock<Loaded>>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot<'a>,
        settings: &'a Settings,
        methods: &'a MethodCache,
    ) -> Self {
        Self { snapshot, settings, methods, own_method: None }
    }

    pub(super) fn keeping_method_in(self, own: &'a OnceLock<Loaded>) -> Self {
        Self { own_method: Some(own), ..self }
    }

    /// The form of the metric that is for the stored items.
    pub(super) fn metric(&self) -> Metric {
        let is_ragged = self.snapshot.state().rows.is_some_and(|rows| rows.items.ends.is_some());
        self.settings.metric.sparse().filter(|_| is_ragged).unwrap_or(self.settings.metric)
    }

    pub(super) fn dim(&self) -> Option<usize> {
        self.snapshot.state().dim.or(self.settings.dim)
    }

    /// Checks that `items` can be stored or asked. The first items decide whether an index is sparse.
    pub(super) fn check_items(&self, items: Items, workers: Workers) -> Result<()> {
        let state = self.snapshot.state();
        let is_open = state.rows.is_none() && state.dim.is_none();
        let metric = if is_open { items.form_of(self.settings.metric) } else { self.metric() };
        if metric.is_sparse() && self.settings.element_type() != ElementType::Float32 {
            return Err(bad_row!(0, "is sparse, but the index has a dtype for dense vectors"));
        }
        items.check(metric, self.dim(), workers)
    }

    pub(super) fn data<'s>(&self, sample: &'s [&'s [u8]]) -> DataShape<'s> {
        DataShape { metric: self.metric(), dim: self.dim().unwrap_or(0), sample }
    }

    /// The method, if there are buckets.
    pub(super) fn method_in_use(&self) -> Result<Loaded> {
        if self.snapshot.state().buckets.segments.is_empty() { Ok(None) } else { self.method() }
    }

    /// The method of the plan.
    pub(super) fn method(&self) -> Result<Loaded> {
        let buckets = &self.snapshot.state().buckets;
        let Some(stamp) = buckets.plan else { return Ok(None) };
        if let Some(method) = self.own_method.and_then(OnceLock::get) {
            return Ok(method.clone());
        }
        let mut cached = self.methods.0[usize::from(buckets.is_alternate)].lock();
        let method = match &*cached {
            Some((known, method)) if *known == stamp => method,
            _ => &cached.insert((stamp, self.load_method(buckets).map_err(mendable)?)).1,
        };
        Ok(self.own_method.map_or(method, |own| own.get_or_init(|| method.clone())).clone())
    }

    pub(super) fn load_method(&self, buckets: &Buckets) -> Result<Loaded> {
        let snapshot = self.snapshot;
        if buckets.plan.is_none() {
            return Ok(None);
        }
        let plan = Plan::parse(snapshot.plan_of(buckets)?.unwrap_or_default())?;
        let mut arrays = Arrays::Stored(&|name| snapshot.array(buckets, name));
        Ok(plan.build(self.data(&[]), &mut arrays, Workers::inline())?.map(Arc::from))
    }
}
