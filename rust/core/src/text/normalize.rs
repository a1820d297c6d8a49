//! Unicode normalisation and case folding.

use std::borrow::Cow;

use icu_casemap::CaseMapperBorrowed;
use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};
use icu_properties::CodePointSetData;
use icu_properties::props::DefaultIgnorableCodePoint;

const CASES: CaseMapperBorrowed = CaseMapperBorrowed::new();
const NFC: ComposingNormalizerBorrowed = ComposingNormalizerBorrowed::new_nfc();

/// Soft hyphens, joiners, marks of direction, variation selectors and their like.
pub fn is_invisible(character: char) -> bool {
    !character.is_ascii()
        && CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(character)
}

/// Fills `folded` with `text` in NFKC and case-folded. Lone surrogates pass through.
pub fn fold(text: &[u8], ignores_invisible: bool, folded: &mut Vec<u8>) {
    const NFKC: ComposingNormalizerBorrowed = ComposingNormalizerBorrowed::new_nfkc();
    folded.clear();
    if text.is_ascii() {
        return folded.extend(text.iter().map(u8::to_ascii_lowercase));
    }
    for chunk in text.utf8_chunks() {
        let mut valid = Cow::Borrowed(chunk.valid());
        if ignores_invisible && valid.contains(is_invisible) {
            valid = valid.replace(is_invisible, "").into();
        }
        let normal = NFKC.normalize(&valid);
        // Folding can leave a letter decomposed in one case and composed in the other.
        folded.extend_from_slice(NFKC.normalize(&CASES.fold_string(&normal)).as_bytes());
        folded.extend_from_slice(chunk.invalid());
    }
}

/// `text` in NFC, and case-folded if case is ignored.
pub fn composed(text: &str, ignores_case: bool) -> Cow<'_, str> {
    match (ignores_case, text.is_ascii()) {
        (false, true) => text.into(),
        (true, true) => text.to_ascii_lowercase().into(),
        (false, false) => NFC.normalize(text),
        (true, false) => {
            NFC.normalize(&CASES.fold_string(&NFC.normalize(text))).into_owned().into()
        }
    }
}

/// A folded `word` as someone would type it who has no accents. The vowel signs of Indic scripts are
/// no accents, and neither is the mark that makes a Cyrillic letter such as й.
pub fn without_accents(word: &str) -> String {
    let mut bare = String::with_capacity(word.len());
    for character in DecomposingNormalizerBorrowed::new_nfd().normalize_iter(word.chars()) {
        match character {
            '\u{306}' | '\u{308}' if bare.ends_with(['и', 'у', 'і']) => bare.push(character),
            // The accents of European scripts, the points of Hebrew, and those of Arabic with its filler.
            '\u{300}'..='\u{36F}'
            | '\u{1AB0}'..='\u{1AFF}'
            | '\u{1DC0}'..='\u{1DFF}'
            | '\u{591}'..='\u{5C7}'
            | '\u{640}'
            | '\u{64B}'..='\u{65F}'
            | '\u{670}' => {}
            'æ' => bare.push_str("ae"),
            'œ' => bare.push_str("oe"),
            'þ' => bare.push_str("th"),
            'ð' | 'đ' => bare.push('d'),
            'ħ' => bare.push('h'),
            'ı' => bare.push('i'),
            'ł' => bare.push('l'),
            'ø' => bare.push('o'),
            _ => bare.push(character),
        }
    }
    NFC.normalize(&bare).into_owned()
}
