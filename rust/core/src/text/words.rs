//! Finds the words of a text.

use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup, LineBreak, Script};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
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

fn linguistic(character: char) -> Class {
    const WORDLIKE: GeneralCategoryGroup = GeneralCategoryGroup::Letter
        .union(GeneralCategoryGroup::Mark)
        .union(GeneralCategoryGroup::Number);
    if !WORDLIKE.contains(CodePointMapData::<GeneralCategory>::new().get(character)) {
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

/// The class and the length of the character that begins `text` with a byte outside ASCII.
fn classify(text: &[u8], normalize: bool) -> (Class, usize) {
    let len = (text[0].leading_ones() as usize).min(text.len());
    let character = str::from_utf8(&text[..len]).ok().and_then(|valid| valid.chars().next());
    let class = match character {
        _ if normalize => character.map_or(Class::Gap, linguistic),
        Some(character) if character.is_whitespace() => Class::Gap,
        _ => Class::Letter,
    };
    (class, len)
}

/// The words of `text`, each followed by one space, and the offsets at which they begin, followed
/// by the total length. Without `normalize`, words are what Python's `str.split` finds.
pub fn join(text: &[u8], normalize: bool) -> (Vec<u8>, Vec<usize>) {
    let mut joined = Vec::with_capacity(text.len() + 1);
    let mut starts = vec![0];
    let mut end_word = |joined: &mut Vec<u8>| {
        if starts.last() != Some(&joined.len()) {
            joined.push(b' ');
            starts.push(joined.len());
        }
    };
    let is_letter = |byte: u8| {
        if normalize {
            byte.is_ascii_alphanumeric()
        } else {
            byte.is_ascii() && !matches!(byte, 0x09..=0x0D | 0x1C..=0x20)
        }
    };
    let mut rest = text;
    while let Some(&first) = rest.first() {
        let (class, len) = match rest.iter().take_while(|&&byte| is_letter(byte)).count() {
            0 if first.is_ascii() => (Class::Gap, 1),
            0 => classify(rest, normalize),
            run => (Class::Letter, run),
        };
        if class != Class::Letter {
            end_word(&mut joined);
        }
        if class != Class::Gap {
            joined.extend_from_slice(&rest[..len]);
        }
        if class == Class::Word {
            end_word(&mut joined);
        }
        rest = &rest[len..];
    }
    end_word(&mut joined);
    (joined, starts)
}
