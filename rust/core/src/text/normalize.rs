//! Unicode normalisation and case folding.

use std::borrow::Cow;

use icu_casemap::CaseMapperBorrowed;
use icu_normalizer::ComposingNormalizerBorrowed;
use icu_properties::CodePointSetData;
use icu_properties::props::DefaultIgnorableCodePoint;

/// Soft hyphens, joiners, marks of direction, variation selectors and their like.
pub fn is_invisible(character: char) -> bool {
    !character.is_ascii()
        && CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(character)
}

/// Fills `folded` with `text` in NFKC and case-folded. Lone surrogates pass through.
pub fn fold(text: &[u8], ignores_invisible: bool, folded: &mut Vec<u8>) {
    const NFKC: ComposingNormalizerBorrowed = ComposingNormalizerBorrowed::new_nfkc();
    const CASES: CaseMapperBorrowed = CaseMapperBorrowed::new();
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
