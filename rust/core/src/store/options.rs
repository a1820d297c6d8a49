//! How an index is opened.

#[derive(Clone, Copy)]
pub struct Options {
    /// Whether a commit waits for the disk.
    pub durable: bool,
    /// The address space to reserve beyond the data, if there is plenty. It costs no memory and no disk.
    pub headroom: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { durable: true, headroom: 64 << 30 }
    }
}
