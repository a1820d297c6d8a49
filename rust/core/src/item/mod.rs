//! What items and keys are, and the forms in which they are stored.

mod batch;
mod copies;
mod element;
mod keys;
pub mod sparse;
pub mod spelling;

pub use batch::Items;
pub use copies::originals;
pub(crate) use element::with_element;
pub use element::{Element, ElementType};
pub use keys::{KeyKind, Keys, Strs};
