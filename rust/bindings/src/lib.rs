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
mod json_lines;
mod keys;
mod maps;
mod matching;
mod partitioned;
mod planner;
mod queries;
mod ragged;
mod reader;
mod sets;
mod sparse;
mod spellings;
mod writer;

use pyo3::prelude::*;

/// It needs the GIL: `sets` reads a list's items without taking references to them.
#[pymodule(gil_used = true)]
mod _core {
    #[pymodule_init]
    #[expect(clippy::unnecessary_wraps, reason = "PyO3 wants this signature")]
    fn init(_module: &pyo3::Bound<pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        nearhash_core::initialise();
        Ok(())
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const FORMAT_VERSION: u32 = nearhash_core::FORMAT_VERSION;
    #[pymodule_export]
    const UNICODE_VERSION: &str = nearhash_core::text::UNICODE_VERSION;
    #[pymodule_export]
    use crate::calibration::{
        HeldOut, Observations, SampledRows, calibration, held_out, observe, queries,
        sample_distances, sample_items, sample_rows, stored_distances,
    };
    #[pymodule_export]
    use crate::cascades::{Edges, Graph, Reached, Simulation};
    #[pymodule_export]
    use crate::curves::Curve;
    #[pymodule_export]
    use crate::digests::{nilsimsa, simhash, tlsh};
    #[pymodule_export]
    use crate::enums::{Conflict, Population, Role, Verdict};
    #[pymodule_export]
    use crate::families::{Functions, KMeans, conjoin};
    #[pymodule_export]
    use crate::filters::Filter;
    #[pymodule_export]
    use crate::index::{Index, Transaction, create};
    #[pymodule_export]
    use crate::json::{json_rows, json_texts};
    #[pymodule_export]
    use crate::json_lines::{JsonFields, JsonLines, json_fields, lines};
    #[pymodule_export]
    use crate::keys::KeyList;
    #[pymodule_export]
    use crate::maps::{project, random_matrix};
    #[pymodule_export]
    use crate::matching::{Additions, Clusters, Pairs, clusters, pairs};
    #[pymodule_export]
    use crate::partitioned::{Candidates, Hasher, Posted, candidates, item_hashes, settle, verify};
    #[pymodule_export]
    use crate::queries::{Answers, Goal, Strategy, query, search_one};
    #[pymodule_export]
    use crate::ragged::{PackedWords, Ragged, RaggedKind};
    #[pymodule_export]
    use crate::reader::{Counts, Exported, Reader};
    #[pymodule_export]
    use crate::sets::{invisible, keyword_terms, sets, sets_of_texts, unspaced};
    #[pymodule_export]
    use crate::sparse::sparse_vectors;
    #[pymodule_export]
    use crate::spellings::{spellings, spelt};
    #[pymodule_export]
    use crate::writer::Writer;
}
