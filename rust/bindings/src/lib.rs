//! `nearhash._core`: converts arguments and errors, and releases the GIL. Its types are in
//! `_core.pyi`.

#![expect(clippy::needless_pass_by_value, reason = "PyO3 hands arguments over by value")]

mod arrays;
mod calibration;
mod cascades;
mod curves;
mod digests;
mod enums;
mod errors;
mod families;
mod filters;
mod host;
mod index;
mod items;
mod json;
mod keys;
mod maintenance;
mod maps;
mod matching;
mod partitioned;
mod queries;
mod ragged;
mod sets;
mod sparse;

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
        HeldOut, Observations, SampledRows, calibration, held_out, observe, queries, sample_rows,
        set_calibration, set_queries,
    };
    #[pymodule_export]
    use crate::cascades::{Edges, Graph, Reached, Simulation};
    #[pymodule_export]
    use crate::curves::Curve;
    #[pymodule_export]
    use crate::digests::{nilsimsa, simhash, tlsh};
    #[pymodule_export]
    use crate::enums::{Attempts, Conflict, Population, Role, Verdict};
    #[pymodule_export]
    use crate::families::{Functions, KMeans, conjoin};
    #[pymodule_export]
    use crate::filters::Filter;
    #[pymodule_export]
    use crate::index::{Counts, Index, create, sample_distances};
    #[pymodule_export]
    use crate::json::{json_rows, json_texts};
    #[pymodule_export]
    use crate::maintenance::{Exported, backup, check, export, merge};
    #[pymodule_export]
    use crate::maps::{project, random_matrix};
    #[pymodule_export]
    use crate::matching::{Additions, Clusters, Pairs, add_new, clusters, pairs};
    #[pymodule_export]
    use crate::partitioned::{Candidates, Hasher, Posted, candidates, item_hashes, settle, verify};
    #[pymodule_export]
    use crate::queries::{Answers, Goal, Strategy, query, search_one};
    #[pymodule_export]
    use crate::ragged::{PackedWords, Ragged};
    #[pymodule_export]
    use crate::sets::sets;
    #[pymodule_export]
    use crate::sparse::sparse_vectors;
}
