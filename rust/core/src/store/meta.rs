//! The keys of the `meta` database. Their values are sealed.

pub const SETTINGS: &[u8] = b"settings";
pub const STATE: &[u8] = b"state";
pub const PLAN: &[u8] = b"plan";
pub const CALIBRATION: &[u8] = b"calibration";
pub const ADVICE: &[u8] = b"advice";
/// It comes before the keys of every other plan, of its arrays and of its advice.
pub const ALTERNATE_PREFIX: &[u8] = b"alternate/";
pub const QUERIES: &[u8] = b"queries";
pub const ARRAY_PREFIX: &[u8] = b"array/";
pub const METADATA_PREFIX: &[u8] = b"user/";
