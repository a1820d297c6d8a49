//! A text under edit distance, as it is stored: words of 64 bits.
//!
//! | Word   | Meaning                                                                                |
//! | ------ | -------------------------------------------------------------------------------------- |
//! | first  | the [`Tally`] of its characters                                                        |
//! | second | 16 bits: how many there are; 16 bits: the bytes of one, 1 or 4; 32 bits: see next      |
//! | others | the characters, and then so many bytes of the text as it was given, if that differs    |

use bytemuck::{cast_slice, cast_slice_mut};

/// Comparing two texts takes a time that grows with the product of their lengths.
pub const MOST_CHARACTERS: usize = 1024;
const HEAD: usize = 16;

/// Characters fall into 32 classes. Bit `i` is set if class `i` occurs, and bit `32 + i` if twice.
#[derive(Clone, Copy)]
pub struct Tally {
    pub bits: u64,
    pub len: usize,
}

impl Tally {
    fn of(characters: &[u32]) -> Self {
        let add = |bits: u64, &it: &u32| bits | 1 << (it % 32) | (bits & 1 << (it % 32)) << 32;
        Self { bits: characters.iter().fold(0, add), len: characters.len() }
    }

    /// With only the classes that occur.
    pub fn coarse(self) -> Self {
        Self { bits: self.bits & u64::from(u32::MAX), ..self }
    }

    /// No fewer edits lead from the one text to the other. Each character that the shorter has in
    /// excess takes one, and so does each by which it is shorter. A swap changes no tally.
    #[inline(always)]
    pub fn least_edits(self, other: Self) -> usize {
        let one_way = |a: Self, b: Self| {
            (a.bits & !b.bits).count_ones() as usize + b.len.saturating_sub(a.len)
        };
        one_way(self, other).max(one_way(other, self))
    }
}

pub enum Characters<'a> {
    Narrow(&'a [u8]),
    Wide(&'a [[u8; 4]]),
}

/// A damaged one reads as some other text.
#[derive(Clone, Copy)]
pub struct Spelling<'a>(pub &'a [u8]);

impl<'a> Spelling<'a> {
    /// `given` is the text, unless the `characters` are just its code points.
    pub fn encode(characters: &[u32], given: Option<&[u8]>) -> Vec<u64> {
        let (len, given) = (characters.len(), given.unwrap_or_default());
        let width = if characters.iter().all(|&it| it < 256) { 1 } else { 4 };
        let mut words = vec![0; (HEAD + width * len + given.len()).div_ceil(8)];
        words[0] = Tally::of(characters).bits;
        words[1] = (len | width << 16 | given.len() << 32) as u64;
        let (own, rest) = cast_slice_mut::<_, u8>(&mut words[2..]).split_at_mut(width * len);
        if width == 1 {
            own.iter_mut().zip(characters).for_each(|(byte, &it)| *byte = it as u8);
        } else {
            own.copy_from_slice(cast_slice(characters));
        }
        rest[..given.len()].copy_from_slice(given);
        words
    }

    #[inline(always)]
    fn word(self, at: usize) -> u64 {
        self.0.as_chunks().0.get(at).map_or(0, |&word| u64::from_le_bytes(word))
    }

    #[inline(always)]
    pub fn tally(self) -> Tally {
        Tally { bits: self.word(0), len: usize::from(self.word(1) as u16) }
    }

    /// Its characters, and what follows them.
    #[inline(always)]
    fn parts(self) -> (Characters<'a>, &'a [u8]) {
        let (body, len) = (self.0.get(HEAD..).unwrap_or_default(), self.tally().len);
        let width = if self.word(1) >> 16 & 4 == 0 { 1 } else { 4 };
        let (own, rest) = body.split_at_checked(width * len).unwrap_or_default();
        if width == 1 {
            return (Characters::Narrow(own), rest);
        }
        (Characters::Wide(own.as_chunks().0), rest)
    }

    #[inline(always)]
    pub fn characters(self) -> Characters<'a> {
        self.parts().0
    }

    pub fn code_points(self) -> Vec<u32> {
        match self.characters() {
            Characters::Narrow(bytes) => bytes.iter().copied().map(u32::from).collect(),
            Characters::Wide(points) => points.iter().copied().map(u32::from_le_bytes).collect(),
        }
    }

    /// The text as it was given: UTF-8 in which lone surrogates may stand.
    pub fn given(self) -> Vec<u8> {
        if let Some(given @ [_, ..]) = self.parts().1.get(..(self.word(1) >> 32) as usize) {
            return given.to_vec();
        }
        self.code_points().into_iter().filter_map(char::from_u32).collect::<String>().into_bytes()
    }
}
