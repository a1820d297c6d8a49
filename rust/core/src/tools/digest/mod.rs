//! Digests that are alike for alike data.

mod nilsimsa;
mod simhash;

use tlsh::generate::GeneratorOptions;
use tlsh::{GeneratorType, TlshGenerator};

pub use self::nilsimsa::nilsimsa;
pub use self::simhash::simhash;
use crate::runtime::{Result, Workers, input};

/// Bytes digested between two reports of progress.
const STEP: usize = 1 << 20;

/// The TLSH digest with 128 buckets and a checksum of one byte, as text.
pub fn tlsh(data: &[u8], workers: Workers) -> Result<String> {
    use tlsh::errors::GeneratorError::{TooLargeInput, TooSmallInput};

    let mut generator = TlshGenerator::new();
    for (number, piece) in data.chunks(STEP).enumerate() {
        workers.report("digesting", number * STEP, data.len())?;
        generator.update(piece);
    }
    // The reference implementation has divided in integers since its version 4.12.1.
    let options = GeneratorOptions::new().pure_integer_qratio_computation(true);
    let len = data.len();
    match generator.finalize_with_options(options) {
        Ok(digest) => Ok(digest.to_string()),
        Err(TooSmallInput) => Err(input!("TLSH needs at least 50 bytes, and data has {len}")),
        Err(TooLargeInput) => Err(input!("TLSH takes up to 4.2 GB, and data has {len} bytes")),
        Err(_) => Err(input!("data has too little variety for TLSH: half its buckets are empty")),
    }
}
