//! The random arrays of a plan: drawn once from the index's seed, then read back from the store.
//!
//! A distribution's sampler may change between releases of its crate, so a seed alone would not
//! give the same hash functions later.

use std::collections::BTreeMap;

use bytemuck::Pod;
use rand::SeedableRng;
use rand::seq::index::IndexVecIntoIter;
use xxhash_rust::xxh3::xxh3_64;

use crate::runtime::{Result, corrupt, memory};

pub type Generator = rand_chacha::ChaCha12Rng;

/// The generator for one use of a seed. Different names give independent streams.
pub fn stream(seed: u64, name: &str) -> Generator {
    let mut generator = Generator::seed_from_u64(seed);
    generator.set_stream(xxh3_64(name.as_bytes()));
    generator
}

/// Up to `count` distinct numbers below `total` in random order, from the stream `name`.
pub fn choose(seed: u64, name: &str, count: usize, total: usize) -> IndexVecIntoIter {
    rand::seq::index::sample(&mut stream(seed, name), total, count.min(total)).into_iter()
}

/// Named arrays, so that one constructor serves both for drawing and for loading.
pub enum Arrays<'a> {
    /// Arrays are made on request and remembered, to be stored.
    Fresh { seed: u64, made: BTreeMap<&'static str, Vec<u8>> },
    /// Arrays are looked up by name.
    Stored(&'a dyn Fn(&str) -> Result<Option<&'a [u8]>>),
}

impl Arrays<'_> {
    pub fn fresh(seed: u64) -> Self {
        Self::Fresh { seed, made: BTreeMap::new() }
    }

    /// The array `name`, of `len` independent results of `draw`.
    pub fn draw<T: Pod>(
        &mut self,
        name: &'static str,
        len: usize,
        mut draw: impl FnMut(&mut Generator) -> T,
    ) -> Result<Vec<T>> {
        self.make(name, len, |generator| Ok((0..len).map(|_| draw(generator)).collect()))
    }

    /// The array `name`, of `len` elements, which `make` computes as a whole.
    pub fn make<T: Pod>(
        &mut self,
        name: &'static str,
        len: usize,
        make: impl FnOnce(&mut Generator) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        match self {
            Self::Fresh { seed, made } => {
                // The array, its copy here, and the one that the store makes.
                memory::ensure(len, 3 * size_of::<T>())?;
                let array = make(&mut stream(*seed, name))?;
                made.insert(name, bytemuck::cast_slice(&array).to_vec());
                Ok(array)
            }
            Self::Stored(find) => match find(name)? {
                None => Err(corrupt!("its plan lacks the array {name}")),
                Some(bytes) if Some(bytes.len()) == len.checked_mul(size_of::<T>()) => {
                    memory::ensure(bytes.len(), 2)?;
                    Ok(bytemuck::pod_collect_to_vec(bytes))
                }
                Some(bytes) => {
                    Err(corrupt!("array {name} has {} bytes for {len} values", bytes.len()))
                }
            },
        }
    }

    /// [`Self::make`] for an array that earlier plans lack.
    pub fn make_or_zeros<T: Pod>(
        &mut self,
        name: &'static str,
        len: usize,
        make: impl FnOnce(&mut Generator) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        match self {
            Self::Stored(find) if find(name)?.is_none() => Ok(bytemuck::zeroed_vec(len)),
            _ => self.make(name, len, make),
        }
    }

    pub fn is_fresh(&self) -> bool {
        matches!(self, Self::Fresh { .. })
    }

    /// What was made and needs storing.
    pub fn into_made(self) -> BTreeMap<&'static str, Vec<u8>> {
        match self {
            Self::Fresh { made, .. } => made,
            Self::Stored(_) => BTreeMap::new(),
        }
    }
}
