//! An open index: what the bindings call.
//!
//! Every read is a method of [`Reader`], which a [`Source`] lends for one call. Every write is a method
//! of [`Transaction`], which [`Index::write`] begins and commits around it unless the caller holds one.

mod browse;
mod calibration;
mod export;
mod handle;
mod integrity;
mod join;
mod lookup;
mod query;
mod reader;
mod sample;
mod settings;
mod source;
#[cfg(test)]
mod testing;
mod transaction;
mod upkeep;
mod write;

pub use browse::Bookmark;
pub use calibration::Survey;
pub use export::Exported;
pub use handle::Index;
pub use join::{Clusters, Pairs};
pub use lookup::Counts;
pub use query::{Answers, Grouping, Queries, Selection, Targets};
pub use reader::Reader;
pub use sample::{Population, distances_within};
pub use source::Source;
pub use transaction::Transaction;
pub use upkeep::{Context, Need, Planner, Renewal, RowCost, SurveyRequest, Thresholds};
pub use write::{Additions, Batch, Conflict};

pub use crate::payload::Edit;
pub use crate::store::Options;
