//! The environments that are open in this process. LMDB may open a file only once there.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use super::Options;
use super::directory::{self, Identity};
use super::env::{Env, LONG_PATIENCE};
use super::map_lock::MapLock;
use super::mapping::Mapping;
use crate::fork::{Barrier, ProcessOwned};
use crate::sync::Mutex;
use crate::{Error, Result};

struct Registered {
    identity: Identity,
    path: PathBuf,
    env: Weak<Env>,
    map_lock: ProcessOwned<Arc<MapLock>>,
}

impl Registered {
    fn env(&self) -> Option<Arc<Env>> {
        if self.map_lock.is_inherited() { None } else { self.env.upgrade() }
    }

    fn close(&self) -> Result<()> {
        if self.map_lock.is_inherited() {
            // SAFETY: the map lock is inherited.
            unsafe { self.map_lock.abandon() };
            return Ok(());
        }
        let closed = self.map_lock.exclusively(LONG_PATIENCE, |mapping| *mapping = None);
        closed.ok_or_else(|| Error::Storage("a replaced index at this path is still in use".into()))
    }
}

/// It is used only behind [`Barrier::Registry`].
static REGISTRY: Mutex<Vec<Registered>> = Mutex::new(Vec::new());

/// The environment of the index at `path`, unless that must wait for another process's write.
pub fn find_or_open(path: &Path, options: Options) -> Result<Option<Arc<Env>>> {
    let _barrier = Barrier::Registry.hold();
    let mut registry = REGISTRY.lock();
    registry.retain(|it| it.map_lock.is_inherited() || it.map_lock.epoch().is_some());
    let identity = directory::identify(path)?;
    if let Some(env) =
        registry.iter().filter(|it| it.identity == identity).find_map(Registered::env)
    {
        return Ok(Some(env));
    }
    // heed opens a path once, so close what still holds it: an environment whose last handle is
    // just going, one whose files were deleted or replaced, or the parent process's.
    let path = path.canonicalize()?;
    while let Some(at) = registry.iter().position(|it| it.identity == identity || it.path == path) {
        registry[at].close()?;
        registry.swap_remove(at);
    }
    recall(&registry);
    let opening = Barrier::Mapping.hold();
    let Some(mapping) = Mapping::open(&path, options)? else { return Ok(None) };
    drop(opening);
    let (identity, map_lock) = (mapping.identity()?, MapLock::new(mapping));
    let env = Env::new(Arc::clone(&map_lock), options);
    registry.push(Registered {
        identity,
        path,
        env: Arc::downgrade(&env),
        map_lock: ProcessOwned::new(map_lock),
    });
    Ok(Some(env))
}

/// Takes back the loans of address space that are not in use, and counts the others.
pub fn recall_loans() -> usize {
    let _barrier = Barrier::Registry.hold();
    recall(&REGISTRY.lock())
}

fn recall(registry: &[Registered]) -> usize {
    registry.iter().filter_map(Registered::env).filter(|env| !env.repay()).count()
}
