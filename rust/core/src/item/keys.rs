//! The names that users give their items.

use std::{fmt, ops};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::runtime::{Result, corrupt, input};
use crate::simd;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyKind {
    Int,
    Str,
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Int => "int",
            Self::Str => "str",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Keys {
    Ints(Vec<i64>),
    Strs(Strs),
}

/// Texts end to end, as UTF-8 in which lone surrogates may stand.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Strs {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Strs {
    #[inline]
    pub fn push(&mut self, text: &[u8]) {
        self.bytes.extend_from_slice(text);
        self.ends.push(self.bytes.len());
    }

    pub fn texts(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.ends.len()).map(|position| &self[position])
    }
}

impl ops::Index<usize> for Strs {
    type Output = [u8];

    #[inline]
    fn index(&self, position: usize) -> &[u8] {
        &self.bytes[position.checked_sub(1).map_or(0, |it| self.ends[it])..self.ends[position]]
    }
}

impl<T: ops::Deref<Target = [u8]>> FromIterator<T> for Strs {
    fn from_iter<I: IntoIterator<Item = T>>(texts: I) -> Self {
        let mut all = Self::default();
        texts.into_iter().for_each(|text| all.push(&text));
        all
    }
}

impl Keys {
    pub(crate) fn empty(kind: Option<KeyKind>) -> Self {
        match kind {
            Some(KeyKind::Str) => Self::Strs(Strs::default()),
            Some(KeyKind::Int) | None => Self::Ints(Vec::new()),
        }
    }

    pub fn kind(&self) -> KeyKind {
        match self {
            Self::Ints(_) => KeyKind::Int,
            Self::Strs(_) => KeyKind::Str,
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Ints(keys) => keys.len(),
            Self::Strs(keys) => keys.ends.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The stored form of one key.
    pub(crate) fn bytes(&self, position: usize) -> &[u8] {
        match self {
            Self::Ints(keys) => bytemuck::bytes_of(&keys[position]),
            Self::Strs(keys) => &keys[position],
        }
    }

    /// Adds a key given in its stored form.
    pub(crate) fn push(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Ints(keys) => keys.push(i64::from_le_bytes(
                bytes.try_into().map_err(|_| corrupt!("an int key has {} bytes", bytes.len()))?,
            )),
            Self::Strs(keys) => keys.push(bytes),
        }
        Ok(())
    }

    /// The keys at `positions`.
    pub(crate) fn select(&self, positions: impl Iterator<Item = usize>) -> Self {
        match self {
            Self::Ints(keys) => Self::Ints(positions.map(|at| keys[at]).collect()),
            Self::Strs(keys) => Self::Strs(positions.map(|at| &keys[at]).collect()),
        }
    }

    /// For each of these, which are distinct, whether it is one of `others` too.
    pub(crate) fn are_among(&self, others: &Self) -> Vec<bool> {
        if let (Self::Ints(own), Self::Ints(others), ..=32) = (self, others, self.len()) {
            return simd::vectorised(
                #[inline(always)]
                || own.iter().map(|key| others.contains(key)).collect(),
            );
        }
        let positions: HashMap<_, _> = (0..self.len()).map(|at| (self.bytes(at), at)).collect();
        let mut found = vec![false; self.len()];
        for &at in (0..others.len()).filter_map(|other| positions.get(others.bytes(other))) {
            found[at] = true;
        }
        found
    }

    /// Refuses keys of another kind than the index has. `argument` names them in the error.
    pub(crate) fn check_kind(&self, argument: &str, kind: Option<KeyKind>) -> Result<()> {
        match kind {
            Some(kind) if kind != self.kind() && !self.is_empty() => {
                Err(input!("{argument} are {}, but this index has {kind} keys", self.kind()))
            }
            _ => Ok(()),
        }
    }

    /// The positions of the keys in ascending order of key. Refuses a key that is given twice.
    pub(crate) fn distinct_order(&self) -> Result<Vec<usize>> {
        let order = self.order();
        match order.windows(2).find(|pair| self.are_equal(pair[0], pair[1])) {
            Some(&[a, b]) => {
                Err(input!("key {} is given twice, in rows {a} and {b}", self.show(a)))
            }
            _ => Ok(order),
        }
    }

    /// The same, where a key that is given twice counts once.
    pub(crate) fn order_without_repeats(&self) -> Vec<usize> {
        let mut order = self.order();
        order.dedup_by(|a, b| self.are_equal(*a, *b));
        order
    }

    fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.len()).collect();
        match self {
            Self::Ints(keys) => order.sort_by_key(|&position| keys[position]),
            Self::Strs(keys) => order.sort_by_key(|&position| &keys[position]),
        }
        order
    }

    fn are_equal(&self, a: usize, b: usize) -> bool {
        match self {
            Self::Ints(keys) => keys[a] == keys[b],
            Self::Strs(keys) => keys[a] == keys[b],
        }
    }

    /// One key, for a message.
    pub(crate) fn show(&self, position: usize) -> String {
        match self {
            Self::Ints(keys) => keys[position].to_string(),
            Self::Strs(keys) => {
                let text: String =
                    String::from_utf8_lossy(&keys[position]).chars().take(200).collect();
                format!("{text:?}")
            }
        }
    }
}
