//! Search by keywords: Lucene's BM25 on the texts in some fields of the payloads.
//!
//! It shares its upkeep with the filters, but has segments of its own. A change of another field then
//! costs it nothing, and a segment can be small enough for a posting to fit one word.

mod building;
mod live;
mod scoring;
mod segment;
mod top;

pub use building::{KeywordIndexer, have_same_texts};
pub use live::Keywords;
pub use scoring::KeywordQuery;

use crate::runtime::Result;
use crate::store::KeywordSettings;
use crate::text::Tokenizer;

/// Those with this release's tokenizer. Without `fields` there are none.
pub fn settings(fields: &[String], language: Option<&str>) -> Result<Option<KeywordSettings>> {
    let language = language.map(Tokenizer::name_of).transpose()?;
    Ok((!fields.is_empty()).then(|| KeywordSettings {
        fields: fields.to_vec(),
        language: language.map(String::from),
        tokenizer: Tokenizer::version(language),
    }))
}

/// Whether the stored segments were made by this release's tokenizer. If not, they are of no use.
pub fn is_current(settings: &KeywordSettings) -> bool {
    settings.tokenizer == Tokenizer::version(settings.language.as_deref())
}
