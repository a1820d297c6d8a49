//! Unicode normalisation and case folding.

use std::borrow::Cow;

use icu_casemap::CaseMapperBorrowed;
use icu_normalizer::ComposingNormalizerBorrowed;

/// `text` in NFKC and case-folded. Lone surrogates pass through.
pub fn fold(text: &[u8]) -> Cow<'_, [u8]> {
    const NFKC: ComposingNormalizerBorrowed = ComposingNormalizerBorrowed::new_nfkc();
    const CASES: CaseMapperBorrowed = CaseMapperBorrowed::new();
    if text.is_ascii() {
        return text.to_ascii_lowercase().into();
    }
    let mut folded = Vec::with_capacity(text.len());
    for chunk in text.utf8_chunks() {
        let normal = NFKC.normalize(chunk.valid());
        // Folding can leave a letter decomposed in one case and composed in the other.
        folded.extend_from_slice(NFKC.normalize(&CASES.fold_string(&normal)).as_bytes());
        folded.extend_from_slice(chunk.invalid());
    }
    folded.into()
}
