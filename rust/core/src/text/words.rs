//! Finds the words of a text.

use icu_properties::props::{
    GeneralCategory, GeneralCategoryGroup, LineBreak, Script, VariationSelector, WhiteSpace,
};
use icu_properties::{CodePointMapData, CodePointSetData};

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

/// The character that begins `text`, unless it is a lone surrogate, and its length.
fn first_character(text: &[u8]) -> (Option<char>, usize) {
    let len = text.first().map_or(0, |byte| byte.leading_ones().max(1) as usize).min(text.len());
    (str::from_utf8(&text[..len]).ok().and_then(|valid| valid.chars().next()), len)
}

fn last_character(text: &[u8]) -> Option<char> {
    first_character(&text[text.iter().rposition(|byte| byte & 0xC0 != 0x80)?..]).0
}

/// The class and the length of the character that begins `text` with a byte outside ASCII.
fn classify(text: &[u8], normalize: bool) -> (Class, usize) {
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

/// `text` with one space for each run of white space, and none at either end.
pub fn single_spaced(text: &[u8]) -> Vec<u8> {
    let (mut joined, _) = join(text, false, false);
    joined.pop();
    joined
}

/// The words of `text`, each followed by one space, and the offsets at which they begin, followed
/// by the total length. With neither `normalize` nor `symbols`, words are what Python's `str.split`
/// finds.
pub fn join(text: &[u8], normalize: bool, symbols: bool) -> (Vec<u8>, Vec<usize>) {
    let mut joined = Vec::with_capacity(text.len() + 1);
    let mut starts = vec![0];
    let mut end_word = |joined: &mut Vec<u8>| {
        if starts.last() != Some(&joined.len()) {
            joined.push(b' ');
            starts.push(joined.len());
        }
    };
    let is_space = |byte: u8| matches!(byte, 0x09..=0x0D | 0x1C..=0x20);
    let is_letter = |byte: u8| {
        if normalize || symbols {
            byte.is_ascii_alphanumeric()
        } else {
            byte.is_ascii() && !is_space(byte)
        }
    };
    let mut rest = text;
    while let Some(&first) = rest.first() {
        let (class, len) = match rest.iter().take_while(|&&byte| is_letter(byte)).count() {
            0 if is_space(first) => (Class::Gap, 1),
            0 if symbols && let Some(found) = classify_symbol(text, text.len() - rest.len()) => {
                found
            }
            0 if first.is_ascii() => (if normalize { Class::Gap } else { Class::Letter }, 1),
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
