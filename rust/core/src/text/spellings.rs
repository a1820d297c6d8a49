//! Turns texts into the characters that edit distance compares.

use super::normalize::composed;
use crate::item::spelling::{MOST_CHARACTERS, Spelling};
use crate::runtime::{Result, bad_row};

/// Composing leaves no fewer characters than one for so many bytes.
const MOST_BYTES_A_CHARACTER: usize = 16;

/// The stored form of the `text` of a `row`.
pub fn spelling(text: &[u8], ignores_case: bool, row: usize) -> Result<Vec<u64>> {
    let too_long = || {
        bad_row!(
            row,
            "has more than {MOST_CHARACTERS} characters, which is the limit under edit; \
             jaccard compares long texts"
        )
    };
    if text.len() > MOST_BYTES_A_CHARACTER * MOST_CHARACTERS {
        return Err(too_long());
    }
    let (mut characters, mut rest, mut is_as_given) = (Vec::with_capacity(text.len()), text, true);
    while let Some(valid) = rest.utf8_chunks().next().map(|chunk| chunk.valid()) {
        let normal = composed(valid, ignores_case);
        is_as_given &= normal == valid && valid.len() == rest.len();
        characters.extend(normal.chars().map(u32::from));
        let Some((&[_, high, low], after)) = rest[valid.len()..].split_first_chunk() else { break };
        characters.push(0xD000 | u32::from(high & 0x3F) << 6 | u32::from(low & 0x3F));
        rest = after;
    }
    if characters.len() > MOST_CHARACTERS {
        return Err(too_long());
    }
    Ok(Spelling::encode(&characters, (!is_as_given).then_some(text)))
}
