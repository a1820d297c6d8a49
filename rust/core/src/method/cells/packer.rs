//! Lays slots out in groups of 16.

use crate::simd::{LANES, byte_of};

/// A cache line, which a group fills a whole number of.
const LINE: usize = 64;

/// What a slot holds: a code, and then some 32-bit words.
#[derive(Clone, Copy)]
pub struct Shape {
    /// A multiple of 4.
    pub code_bytes: usize,
    /// Whether a group holds the codes two bytes at a time, rather than one.
    pub is_paired: bool,
    pub words: usize,
}

impl Shape {
    pub fn slot_bytes(self) -> usize {
        self.code_bytes + 4 * self.words
    }
}

pub struct Packer {
    shape: Shape,
    /// The groups that have not been taken are the `len` bytes from `start`, which is on a cache line.
    buffer: Vec<u8>,
    start: usize,
    len: usize,
    /// How many slots there are, those that were taken included.
    pub slots: usize,
}

impl Packer {
    pub fn new(shape: Shape) -> Self {
        Self { shape, buffer: Vec::new(), start: 0, len: 0, slots: 0 }
    }

    pub fn group_bytes(&self) -> usize {
        LANES * self.shape.slot_bytes()
    }

    /// Those that have not been taken. The last is padded with zeros.
    pub fn groups(&self) -> &[u8] {
        &self.buffer[self.start..][..self.len]
    }

    /// Gives the full groups to `take`, and forgets them.
    pub fn take_full<T>(&mut self, take: impl FnOnce(&[u8]) -> T) -> T {
        let open = if self.slots.is_multiple_of(LANES) { 0 } else { self.group_bytes() };
        let (result, end) = (take(&self.groups()[..self.len - open]), self.start + self.len);
        self.buffer.copy_within(end - open..end, self.start);
        self.len = open;
        result
    }

    /// Adds a slot that is its code followed by its words.
    #[inline]
    pub fn push(&mut self, slot: &[u8]) {
        self.copy::<1>(slot, 0);
    }

    /// Adds one slot of a group.
    #[inline]
    pub fn push_lane(&mut self, group: &[u8], lane: usize) {
        self.copy::<LANES>(group, lane);
    }

    /// Adds a slot from among `WIDTH` that are laid out together.
    #[inline(always)]
    fn copy<const WIDTH: usize>(&mut self, from: &[u8], lane: usize) {
        let (own, width) = (self.slots % LANES, self.group_bytes());
        if own == 0 {
            self.add_group();
        }
        let group = &mut self.buffer[self.start + self.len - width..][..width];
        let (code, words) = group.split_at_mut(LANES * self.shape.code_bytes);
        let (from_code, from_words) = from.split_at(WIDTH * self.shape.code_bytes);
        if self.shape.is_paired {
            copy_units::<2, WIDTH>((code, own), (from_code, lane));
        } else {
            copy_units::<1, WIDTH>((code, byte_of(own)), (from_code, byte_of(lane)));
        }
        copy_units::<4, WIDTH>((words, own), (from_words, lane));
        self.slots += 1;
    }

    fn add_group(&mut self) {
        let len = self.len + self.group_bytes();
        if self.start + len > self.buffer.len() {
            let mut buffer = vec![0; 2 * len + LINE];
            let start = buffer.as_ptr().addr().wrapping_neg() % LINE;
            buffer[start..][..self.len].copy_from_slice(self.groups());
            (self.buffer, self.start) = (buffer, start);
        }
        self.buffer[self.start..][self.len..len].fill(0);
        self.len = len;
    }
}

/// Copies one unit of each `WIDTH` in `from` to one of each 16 in `to`.
#[inline(always)]
fn copy_units<const UNIT: usize, const WIDTH: usize>(
    (to, place): (&mut [u8], usize),
    (from, origin): (&[u8], usize),
) {
    let to = to.as_chunks_mut::<UNIT>().0.as_chunks_mut::<LANES>().0;
    for (to, from) in to.iter_mut().zip(from.as_chunks::<UNIT>().0.as_chunks::<WIDTH>().0) {
        to[place % LANES] = from[origin % WIDTH];
    }
}
