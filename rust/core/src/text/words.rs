//! Finds the words of a text.

use std::ops::Range;

use icu_properties::props::{
    GeneralCategory, GeneralCategoryGroup, LineBreak, Script, VariationSelector, WhiteSpace,
};
use icu_properties::{CodePointMapData, CodePointSetData};

use crate::simd;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// Stands between words.
    Gap,
    /// Part of a word.
    Letter,
    /// A word by itself.
    Word,
}

/// Scripts written without spaces between words.
const UNSPACED: [Script; 19] = [
    Script::Han,
    Script::Hiragana,
    Script::Katakana,
    Script::Bopomofo,
    Script::Yi,
    Script::Tangut,
    Script::Nushu,
    Script::Thai,
    Script::Lao,
    Script::Khmer,
    Script::Myanmar,
    Script::Tibetan,
    Script::TaiLe,
    Script::NewTaiLue,
    Script::TaiTham,
    Script::TaiViet,
    Script::Javanese,
    Script::Balinese,
    Script::Buginese,
];

fn category(character: char) -> GeneralCategory {
    CodePointMapData::<GeneralCategory>::new().get(character)
}

fn linguistic(character: char) -> Class {
    const WORDLIKE: GeneralCategoryGroup = GeneralCategoryGroup::Letter
        .union(GeneralCategoryGroup::Mark)
        .union(GeneralCategoryGroup::Number);
    if !WORDLIKE.contains(category(character)) {
        Class::Gap
    } else if UNSPACED.contains(&CodePointMapData::<Script>::new().get(character))
        // The kana length mark belongs to no single script.
        || CodePointMapData::<LineBreak>::new().get(character) == LineBreak::ConditionalJapaneseStarter
    {
        Class::Word
    } else {
        Class::Letter
    }
}

/// Whether it is a letter of a script that is written without spaces.
pub fn is_unspaced(character: char) -> bool {
    linguistic(character) == Class::Word
}

/// Whether `text` begins with a Chinese character.
pub fn is_ideograph(text: &[u8]) -> bool {
    first_character(text).0.map(|it| CodePointMapData::<Script>::new().get(it)) == Some(Script::Han)
}

/// The character that begins `text`, unless it is a lone surrogate, and its length.
fn first_character(text: &[u8]) -> (Option<char>, usize) {
    let len = text.first().map_or(0, |byte| byte.leading_ones().max(1) as usize).min(text.len());
    (str::from_utf8(&text[..len]).ok().and_then(|valid| valid.chars().next()), len)
}

fn last_character(text: &[u8]) -> Option<char> {
    first_character(&text[text.iter().rposition(|byte| byte & 0xC0 != 0x80)?..]).0
}

/// The class and the length of the character that begins `text` with a byte outside ASCII.
pub fn classify(text: &[u8], normalize: bool) -> (Class, usize) {
    let (character, len) = first_character(text);
    let class = match character {
        _ if normalize => character.map_or(Class::Gap, linguistic),
        Some(character) if CodePointSetData::new::<WhiteSpace>().contains(character) => Class::Gap,
        _ => Class::Letter,
    };
    (class, len)
}

fn is_symbol(character: char) -> bool {
    matches!(character, '#' | '%' | '&' | '@')
        || GeneralCategoryGroup::Symbol.contains(category(character))
}

/// Whether `text` begins like `5`, `.5` or `$5`.
fn begins_number(text: &[u8]) -> bool {
    let is_digit =
        |text| first_character(text).0.map(category) == Some(GeneralCategory::DecimalNumber);
    let (first, len) = first_character(text);
    let is_prefix = |it| it == '.' || category(it) == GeneralCategory::CurrencySymbol;
    is_digit(text) || (first.is_some_and(is_prefix) && is_digit(&text[len..]))
}

/// The class and the length of the character at `at`, if keeping symbols gives it another class.
fn classify_symbol(text: &[u8], at: usize) -> Option<(Class, usize)> {
    let ((character, len), before) = (first_character(&text[at..]), || last_character(&text[..at]));
    let class = match character? {
        // After a letter or a digit it is a hyphen.
        '-' if begins_number(&text[at + 1..])
            && before().map(linguistic) != Some(Class::Letter) =>
        {
            Class::Word
        }
        symbol if is_symbol(symbol) => Class::Word,
        // It only says how an emoji is drawn.
        mark if CodePointSetData::new::<VariationSelector>().contains(mark)
            && before().is_some_and(is_symbol) =>
        {
            Class::Gap
        }
        _ => return None,
    };
    Some((class, len))
}

/// ASCII is cut so many bytes at a time,
const BLOCK: usize = 64;
/// and a word of up to so many is copied in one move.
const MOVE: usize = 32;

/// Words, each followed by one space.
#[derive(Default)]
pub struct Joined {
    text: Vec<u8>,
    /// Where each begins, and where the next would.
    starts: Vec<usize>,
}

impl Joined {
    /// The words of `text`, each followed by one space, and the offsets at which they begin,
    /// followed by the total length. With neither `normalize` nor `symbols`, words are what
    /// Python's `str.split` finds.
    pub fn words(&mut self, text: &[u8], normalize: bool, symbols: bool) -> (&[u8], &[usize]) {
        self.text.clear();
        self.starts.clear();
        self.starts.push(0);
        let mut at = 0;
        while at < text.len() {
            if !symbols {
                at += self.add_ascii(&text[at..], normalize);
            }
            at = add_characters(self, text, at..at + BLOCK, normalize, symbols);
        }
        self.end_word();
        (&self.text, &self.starts)
    }

    /// `text` with one space for each run of white space, and none at either end.
    pub fn single_spaced(&mut self, text: &[u8]) -> &[u8] {
        self.words(text, false, false).0.split_last().map_or(&[], |(_, rest)| rest)
    }

    /// Adds the whole blocks of ASCII that `text` begins with, and returns their length.
    fn add_ascii(&mut self, text: &[u8], normalize: bool) -> usize {
        simd::vectorised(
            #[inline(always)]
            || {
                let mut at = 0;
                while let Some(bytes) = text[at..].first_chunk()
                    && bytes[..BLOCK].iter().fold(0, |all, byte| all | byte) < 0x80
                {
                    let letters = if normalize {
                        bits_of(bytes, |byte| byte.is_ascii_alphanumeric())
                    } else {
                        !bits_of(bytes, is_space)
                    };
                    self.add_block(bytes, letters);
                    at += BLOCK;
                }
                at
            },
        )
    }

    #[inline(always)]
    fn end_word(&mut self) {
        if self.starts.last() != Some(&self.text.len()) {
            self.text.push(b' ');
            self.starts.push(self.text.len());
        }
    }

    /// Adds the first [`BLOCK`] of `bytes`, of which `letters` has a bit for each that is no gap.
    #[inline(always)]
    fn add_block(&mut self, bytes: &[u8; BLOCK + MOVE], letters: u64) {
        let (mut starts, mut lasts) = (letters & !(letters << 1), letters & !(letters >> 1));
        if letters & 1 == 0 {
            self.end_word();
        }
        while starts != 0 {
            let (start, end) =
                (starts.trailing_zeros() as usize, lasts.trailing_zeros() as usize + 1);
            (starts, lasts) = (starts & (starts - 1), lasts & (lasts - 1));
            let len = self.text.len() + end - start;
            if end - start <= MOVE {
                self.text.extend_from_slice(&bytes[start..][..MOVE]);
                self.text.truncate(len);
            } else {
                self.text.extend_from_slice(&bytes[start..end]);
            }
            if end < BLOCK {
                self.text.push(b' ');
                self.starts.push(len + 1);
            }
        }
    }
}

#[inline(always)]
fn is_space(byte: u8) -> bool {
    (byte.wrapping_sub(0x09) < 5) | (byte.wrapping_sub(0x1C) < 5)
}

/// A bit for each byte that passes `test`, the first one lowest.
#[inline(always)]
fn bits_of(block: &[u8], test: impl Fn(u8) -> bool) -> u64 {
    let mut flags = [0; BLOCK];
    for (flag, &byte) in flags.iter_mut().zip(block) {
        *flag = u8::from(test(byte));
    }
    // The product has the lowest bits of all eight bytes in its top byte.
    let gathered = |&eight| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |bits, eight| bits << 8 | gathered(eight))
}

/// Adds at least those that begin in `range` of `text`. Returns where the next one begins.
fn add_characters(
    joined: &mut Joined,
    text: &[u8],
    range: Range<usize>,
    normalize: bool,
    symbols: bool,
) -> usize {
    let is_letter = |byte: u8| {
        if normalize || symbols {
            byte.is_ascii_alphanumeric()
        } else {
            byte.is_ascii() && !is_space(byte)
        }
    };
    let mut at = range.start;
    while let Some(&first) = text.get(at).filter(|_| at < range.end) {
        let rest = &text[at..];
        let (class, len) = match rest.iter().take_while(|&&byte| is_letter(byte)).count() {
            0 if is_space(first) => (Class::Gap, 1),
            0 if symbols && let Some(found) = classify_symbol(text, at) => found,
            0 if first.is_ascii() => (if normalize { Class::Gap } else { Class::Letter }, 1),
            0 => classify(rest, normalize),
            run => (Class::Letter, run),
        };
        if class != Class::Letter {
            joined.end_word();
        }
        if class != Class::Gap {
            joined.text.extend_from_slice(&rest[..len]);
        }
        if class == Class::Word {
            joined.end_word();
        }
        at += len;
    }
    at
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn blocks_give_the_words_of_single_characters(
            text in "([a-c1_]{0,9}|x{20,90}|[ \t\x1c.]{1,3}){0,99}[é語]?[ -~]{0,200}",
            normalize: bool,
        ) {
            let (text, mut each) = (text.as_bytes(), Joined { text: Vec::new(), starts: vec![0] });
            add_characters(&mut each, text, 0..text.len(), normalize, false);
            each.end_word();
            let mut joined = Joined::default();
            prop_assert_eq!(joined.words(text, normalize, false), (&each.text[..], &each.starts[..]));
        }
    }
}
