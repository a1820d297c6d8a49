//! The terms of a payload.
//!
//! A term is eight bytes of the SHA-256 of a field's name, and then the bytes of a value, so that a
//! field's terms lie together and in the order of their values. A long string is cut, and followed
//! by 16 bytes of its SHA-256. A filter may be all that keeps one user from another's items, so
//! these are hashes that nobody can make collide. Cut strings with one start are in no order, so a
//! segment in which a field has many such keeps more bytes of that field.
//!
//! A payload has a bounded number of terms. What that leaves out is marked, and read when needed.

use std::collections::{BTreeMap, HashSet, VecDeque};

use foldhash::HashMap;
use sha2::{Digest, Sha256};

use crate::payload::json::{Json, Kind};
use crate::runtime::Result;

/// Of the rows whose payloads a segment has anew, after an older segment had them.
pub const RESTATED: &[u8] = b"";
/// Of the rows that have fields without terms.
pub const INCOMPLETE: &[u8] = b"\0";
/// Added to the kind of an element of a list.
pub const ELEMENT: u8 = 8;
/// The kind that says that a list has elements without terms.
pub const OTHER_ELEMENTS: u8 = ELEMENT + Kind::List as u8;
/// How many bytes of a value are kept, its kind included. A field has the first, unless it has a term
/// of the kind [`KEPT`] plus the position of another.
pub const VERBATIM: [usize; 4] = [48, 192, 768, 3072];
pub const KEPT: u8 = 2 * ELEMENT;
pub const HASH_BYTES: usize = 16;

const MOST_FIELDS: usize = 256;
const MOST_ELEMENTS: usize = 256;
const MOST_DOTS: usize = 8;
const LONGEST_NAME: usize = 512;

pub type Field = [u8; 8];
/// Positions in [`VERBATIM`], of the fields that do not have the first.
pub type Lengths = BTreeMap<Field, u8>;

pub fn field(name: &[u8]) -> Field {
    let hash = Sha256::digest(name);
    std::array::from_fn(|at| hash[at])
}

/// The field, and those on the way to it. What lies behind a list of objects has no terms.
pub fn lists_on_the_way(name: &[u8]) -> impl Iterator<Item = Field> {
    memchr::memchr_iter(b'.', name).chain([name.len()]).map(|end| field(&name[..end]))
}

/// Where the terms of one kind of a field begin.
pub fn of_kind(field: Field, kind: u8) -> Vec<u8> {
    [&field[..], &[kind]].concat()
}

/// The term of a field with the value that has these `bytes`, or with such an element.
pub fn term(field: Field, bytes: &[u8], is_element: bool, verbatim: usize) -> Vec<u8> {
    let mut term = [&field, bytes].concat();
    finish(&mut term, 0, is_element, verbatim);
    term
}

/// Turns the field and the value's bytes that lie in `terms` from `start` on into a term.
fn finish(terms: &mut Vec<u8>, start: usize, is_element: bool, verbatim: usize) {
    let value = start + size_of::<Field>();
    if terms.len() - value > verbatim {
        let hash = Sha256::digest(&terms[value..]);
        terms.truncate(value + verbatim);
        terms.extend_from_slice(&hash[..HASH_BYTES]);
    }
    terms[value] += if is_element { ELEMENT } else { 0 };
}

/// The terms of some payloads.
#[derive(Default)]
pub struct Terms {
    bytes: Vec<u8>,
    /// Where each term ends, and its row.
    entries: Vec<(usize, u32)>,
    fields: HashMap<Vec<u8>, Field>,
    lengths: Lengths,
}

impl Terms {
    pub fn new(lengths: &Lengths) -> Self {
        Self { lengths: lengths.clone(), ..Self::default() }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], u32)> {
        let starts = [0].into_iter().chain(self.entries.iter().map(|it| it.0));
        starts.zip(&self.entries).map(|(start, &(end, row))| (&self.bytes[start..end], row))
    }

    pub fn push(&mut self, term: &[u8], row: u32) {
        self.bytes.extend_from_slice(term);
        self.entries.push((self.bytes.len(), row));
    }

    /// Takes the outer fields first.
    pub fn add(&mut self, payload: &[u8], row: u32) -> Result<()> {
        let root = Json::parse(payload)?;
        let (mut fields_left, mut elements_left) = (MOST_FIELDS, MOST_ELEMENTS);
        let (mut objects, mut dotted) = (VecDeque::new(), HashSet::new());
        let (mut next, mut name, mut has_dots) = (Some((root, Vec::new(), 0)), Vec::new(), false);
        while let Some((object, prefix, dots)) = next {
            let members = object.members()?;
            has_dots |= members.iter().any(|(own, _)| own.contains(&b'.'));
            for (own, value) in members {
                if fields_left == 0 || dots > MOST_DOTS || prefix.len() + own.len() > LONGEST_NAME {
                    self.push(INCOMPLETE, row);
                    return Ok(());
                }
                fields_left -= 1;
                name.clear();
                name.extend(prefix.iter().chain(&*own));
                if value.kind() == Kind::Object {
                    objects.push_back((value, [&name[..], b"."].concat(), dots + 1));
                }
                // Once a member's own name has a dot, two fields can have one name.
                if !has_dots || !name.contains(&b'.') {
                    self.add_field(&name, value, &mut elements_left, row)?;
                } else if dotted.insert(name.clone()) {
                    let value = root.field(&name)?.unwrap_or(value);
                    self.add_field(&name, value, &mut elements_left, row)?;
                }
            }
            next = objects.pop_front();
        }
        Ok(())
    }

    fn add_field(&mut self, name: &[u8], value: Json, room: &mut usize, row: u32) -> Result<()> {
        let field = match self.fields.get(name) {
            Some(&known) => known,
            None => *self.fields.entry(name.to_vec()).or_insert(field(name)),
        };
        self.add_value(field, value, false, row)?;
        let elements = value.elements()?;
        let is_scalar = |it: &Json| !matches!(it.kind(), Kind::List | Kind::Object);
        if elements.len() <= *room && elements.iter().all(is_scalar) {
            *room -= elements.len();
            return elements.into_iter().try_for_each(|it| self.add_value(field, it, true, row));
        }
        self.push(&of_kind(field, OTHER_ELEMENTS), row);
        Ok(())
    }

    fn add_value(&mut self, field: Field, value: Json, is_element: bool, row: u32) -> Result<()> {
        let start = self.bytes.len();
        self.bytes.extend(field);
        value.push_bytes(&mut self.bytes)?;
        let length = self.lengths.get(&field).copied().unwrap_or(0);
        finish(&mut self.bytes, start, is_element, VERBATIM[usize::from(length)]);
        self.entries.push((self.bytes.len(), row));
        Ok(())
    }
}
