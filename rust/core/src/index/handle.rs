//! What all calls on one open index share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::reader::{MethodCache, Reader};
use super::settings::Settings;
use super::upkeep::{Thresholds, Upkeep};
use crate::metric::Metric;
use crate::runtime::fork::ProcessOwned;
use crate::runtime::{Result, parse};
use crate::store::{self, Env, Options, ReadTxn, Snapshot, ViewCache};

pub struct Index {
    pub(super) env: Arc<Env>,
    /// As it was given, with any links, which may come to lead elsewhere.
    pub(super) path: PathBuf,
    pub(super) settings: Settings,
    pub(super) views: ProcessOwned<ViewCache>,
    pub(super) methods: ProcessOwned<MethodCache>,
    pub(super) upkeep: ProcessOwned<Upkeep>,
}

impl Index {
    /// Makes an empty index with the given JSON settings.
    pub fn create(path: &Path, settings: &str) -> Result<()> {
        store::create(path, settings)
    }

    pub fn open(path: &Path, options: Options, thresholds: Thresholds) -> Result<Arc<Self>> {
        let (env, views) = (Env::open(path, options)?, ViewCache::default());
        let snapshot = Snapshot::committed(ReadTxn::begin(&env, None)?, &views)?;
        let index = Self {
            env: Arc::clone(&env),
            path: std::path::absolute(path)?,
            settings: parse("settings", snapshot.settings()?.as_bytes())?,
            views: ProcessOwned::new(views),
            methods: ProcessOwned::new(MethodCache::default()),
            upkeep: ProcessOwned::new(Upkeep::new(thresholds)),
        };
        index.reader(&snapshot).check_shape()?;
        Ok(Arc::new(index))
    }

    pub(super) fn reader<'a>(&'a self, snapshot: &'a Snapshot<'a>) -> Reader<'a> {
        Reader::new(snapshot, &self.settings, &self.methods)
    }

    /// Whether it was opened before a fork. The child must open the index again.
    pub fn is_inherited(&self) -> bool {
        self.env.is_inherited()
    }

    /// Whether both are handles on the same files, and so take turns to write.
    pub fn has_files_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.env, &other.env)
    }

    pub fn metric(&self) -> Metric {
        self.settings.metric
    }

    pub fn file_bytes(&self) -> Result<u64> {
        self.env.file_bytes()
    }
}
