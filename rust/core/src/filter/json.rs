//! Payloads as filters see them. A value is parsed only as far as it is looked into.
//!
//! Strings are read as bytes, since those from Python may hold lone surrogates.

use std::borrow::Cow;
use std::fmt;
use std::result::Result as Parsed;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde::{Deserialize, de};
use serde_json::value::RawValue;

use crate::runtime::{Result, corrupt};

/// Integers below this compare exactly, and larger ones as the nearest float.
const EXACT: u128 = 1 << 126;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Null,
    Bool,
    Number,
    String,
    List,
    Object,
}

#[derive(Clone, Copy)]
pub struct Json<'a>(&'a RawValue);

/// The byte of its [`Kind`], and then bytes that sort as the values do.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Scalar(pub Vec<u8>);

impl Scalar {
    pub fn kind(&self) -> u8 {
        self.0[0]
    }
}

pub type Member<'a> = (Cow<'a, [u8]>, Json<'a>);

fn read<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Result<T> {
    serde_json::from_slice(json).map_err(|cause| corrupt!("a payload cannot be read ({cause})"))
}

impl<'a> Json<'a> {
    pub fn parse(json: &'a [u8]) -> Result<Self> {
        read(json).map(Self)
    }

    fn text(self) -> &'a [u8] {
        self.0.get().as_bytes()
    }

    pub fn kind(self) -> Kind {
        match self.text().first() {
            Some(b'{') => Kind::Object,
            Some(b'[') => Kind::List,
            Some(b'"') => Kind::String,
            Some(b't' | b'f') => Kind::Bool,
            Some(b'n') | None => Kind::Null,
            Some(_) => Kind::Number,
        }
    }

    /// Only an object has any.
    pub fn members(self) -> Result<Vec<Member<'a>>> {
        if self.kind() == Kind::Object { Ok(read::<Members>(self.text())?.0) } else { Ok(vec![]) }
    }

    /// Only a list has any.
    pub fn elements(self) -> Result<Vec<Self>> {
        let elements: Vec<_> = if self.kind() == Kind::List { read(self.text())? } else { vec![] };
        Ok(elements.into_iter().map(Self).collect())
    }

    /// A dot in `name` goes into an object, unless a member has that very name.
    pub fn field(self, name: &[u8]) -> Result<Option<Self>> {
        let mut members = self.members()?;
        if let Some((_, value)) = members.iter().find(|(own, _)| **own == *name) {
            return Ok(Some(*value));
        }
        members.retain(|(own, _)| name.starts_with(own) && name[own.len()] == b'.');
        members.sort_unstable_by_key(|(own, _)| own.len());
        let mut inner = members.iter().map(|(own, value)| value.field(&name[own.len() + 1..]));
        inner.find_map(Result::transpose).transpose()
    }

    /// `None` for a list or an object.
    pub fn scalar(self) -> Result<Option<Scalar>> {
        let mut bytes = Vec::new();
        self.push_bytes(&mut bytes)?;
        Ok((!matches!(self.kind(), Kind::List | Kind::Object)).then_some(Scalar(bytes)))
    }

    /// Appends those of its [`Scalar`], or of a list or an object just the kind.
    pub fn push_bytes(self, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.push(self.kind() as u8);
        match self.kind() {
            Kind::Bool => bytes.push(u8::from(self.text() == b"true")),
            Kind::Number => push_number(self.0.get(), bytes)?,
            Kind::String => bytes.extend_from_slice(&read::<Bytes>(self.text())?.0),
            Kind::Null | Kind::List | Kind::Object => {}
        }
        Ok(())
    }

    pub fn equals(self, other: Self) -> Result<bool> {
        let children = |value: Self| -> Result<Vec<Member>> {
            let mut children = value.members()?;
            children.sort_by(|a, b| a.0.cmp(&b.0));
            children.extend(value.elements()?.into_iter().map(|it| (Cow::default(), it)));
            Ok(children)
        };
        if self.kind() != other.kind() || self.scalar()? != other.scalar()? {
            return Ok(false);
        }
        let (ours, theirs) = (children(self)?, children(other)?);
        let differ = |(a, b): (&Member, &Member)| Ok(a.0 != b.0 || !a.1.equals(b.1)?);
        Ok(ours.len() == theirs.len() && !any(ours.iter().zip(&theirs), differ)?)
    }
}

/// The nearest float, with its bits in order, and then what an integer has beyond that.
fn push_number(text: &str, bytes: &mut Vec<u8>) -> Result<()> {
    let (float, rest) = match text.parse::<i128>() {
        Ok(int) if int.unsigned_abs() < EXACT => (int as f64, int - int as f64 as i128),
        _ => (text.parse().map_err(|_| corrupt!("a payload holds a bad number"))?, 0),
    };
    // Adding zero makes a negative zero positive.
    let bits = (float + 0.0_f64).to_bits();
    bytes.extend((if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }).to_be_bytes());
    bytes.push((rest.signum() + 1) as u8);
    if rest != 0 {
        bytes.extend(rest.to_be_bytes());
    }
    Ok(())
}

/// [`Iterator::any`] for a test that may fail.
pub fn any<T>(
    all: impl IntoIterator<Item = T>,
    test: impl FnMut(T) -> Result<bool>,
) -> Result<bool> {
    all.into_iter().map(test).find(|it| !matches!(it, Ok(false))).unwrap_or(Ok(false))
}

struct Bytes<'a>(Cow<'a, [u8]>);

impl<'a> Deserialize<'a> for Bytes<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Parsed<Self, D::Error> {
        struct Expecting;
        impl<'a> Visitor<'a> for Expecting {
            type Value = Bytes<'a>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_borrowed_bytes<E: de::Error>(self, bytes: &'a [u8]) -> Parsed<Bytes<'a>, E> {
                Ok(Bytes(bytes.into()))
            }

            fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Parsed<Bytes<'a>, E> {
                Ok(Bytes(bytes.to_vec().into()))
            }
        }
        deserializer.deserialize_bytes(Expecting)
    }
}

struct Members<'a>(Vec<Member<'a>>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Parsed<Self, D::Error> {
        struct Expecting;
        impl<'a> Visitor<'a> for Expecting {
            type Value = Members<'a>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Parsed<Members<'a>, A::Error> {
                let mut members = Vec::new();
                while let Some((Bytes(name), value)) = map.next_entry()? {
                    members.push((name, Json(value)));
                }
                Ok(Members(members))
            }
        }
        deserializer.deserialize_map(Expecting)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scalars_sort_as_their_values() {
        let ascending = [
            "null",
            "false",
            "true",
            "-1e300",
            "-9007199254740994",
            "-9007199254740993",
            "-9007199254740992",
            "-0.5",
            "0",
            "1e-300",
            "1",
            "9007199254740992.0",
            "9007199254740993",
            "9007199254740995",
            "9007199254740996",
            "18446744073709551615",
            "1e20",
            r#""""#,
            r#""a""#,
            r#""a\u0000""#,
            r#""é""#,
            r#""\ud800""#,
            r#""\uffff""#,
            r#""\ud83d\ude00""#,
        ];
        let scalar = |json: &str| Json::parse(json.as_bytes()).unwrap().scalar().unwrap().unwrap();
        assert!(ascending.map(scalar).is_sorted_by(|a, b| a < b));
        for [a, b] in [["0", "-0.0"], ["100", "1e2"], [r#""😀""#, r#""\ud83d\ude00""#]] {
            assert!(scalar(a) == scalar(b), "{a} and {b}");
        }
    }
}
