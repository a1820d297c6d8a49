//! `nearhash._core`: converts arguments and errors, and releases the GIL. Its types are in
//! `_core.pyi`.

#![expect(clippy::needless_pass_by_value, reason = "PyO3 hands arguments over by value")]

mod batch;
mod calibration;
mod cascades;
mod digests;
mod errors;
mod families;
mod host;
mod index;
mod keys;
mod maps;
mod matching;
mod partitioned;
mod sets;
mod upkeep;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_init]
    #[expect(clippy::unnecessary_wraps, reason = "PyO3 wants this signature")]
    fn init(_module: &pyo3::Bound<pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        static WATCH: std::sync::Once = std::sync::Once::new();
        WATCH.call_once(nearhash_core::watch_forks);
        Ok(())
    }

    #[pymodule_export]
    const FORMAT_VERSION: u32 = nearhash_core::FORMAT_VERSION;
    #[pymodule_export]
    const UNICODE_VERSION: &str = nearhash_core::text::UNICODE_VERSION;
    #[pymodule_export]
    use crate::calibration::{
        Observations, Part, calibration, held_out, observe, queries, sample_rows, set_calibration,
        set_queries,
    };
    #[pymodule_export]
    use crate::cascades::Graph;
    #[pymodule_export]
    use crate::digests::{nilsimsa, simhash, tlsh};
    #[pymodule_export]
    use crate::families::{Clustering, Functions, conjoin};
    #[pymodule_export]
    use crate::index::{Counts, Index, create, sample_distances};
    #[pymodule_export]
    use crate::maps::{curve_keys, curve_points, project, random_matrix};
    #[pymodule_export]
    use crate::matching::{add_new, clusters, pairs};
    #[pymodule_export]
    use crate::partitioned::{Hasher, candidates, identify, settle, verify};
    #[pymodule_export]
    use crate::sets::Sets;
    #[pymodule_export]
    use crate::upkeep::{backup, check, merge};
}
