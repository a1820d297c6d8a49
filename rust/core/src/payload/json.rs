//! Payloads as JSON. A value is parsed only as far as it is looked into.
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
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Scalar(pub Vec<u8>);

impl Scalar {
    pub fn kind(&self) -> u8 {
        self.0[0]
    }

    /// The bytes of a string.
    pub fn text(&self) -> Option<&[u8]> {
        self.0.strip_prefix(&[Kind::String as u8])
    }

    /// A whole number is written as one. Lone surrogates stay as they are.
    pub fn to_json(&self) -> Result<Vec<u8>> {
        let (kind, bytes) = (self.kind(), &self.0[1..]);
        Ok(match bytes {
            _ if kind == Kind::String as u8 => {
                let mut json = vec![b'"'];
                for &byte in bytes {
                    match byte {
                        0..0x20 | b'"' | b'\\' => json.extend(format!("\\u{byte:04x}").bytes()),
                        _ => json.push(byte),
                    }
                }
                [&json[..], b"\""].concat()
            }
            [] => b"null".into(),
            [truth] => (*truth == 1).to_string().into(),
            _ => number_of(bytes).ok_or_else(|| corrupt!("a term holds a bad number"))?.into(),
        })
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

    pub fn as_str(self) -> &'a str {
        self.0.get()
    }

    fn text(self) -> &'a [u8] {
        self.as_str().as_bytes()
    }

    /// The bytes of a string, or the digits of a number.
    pub fn spelling(self) -> Result<Option<Cow<'a, [u8]>>> {
        Ok(match self.kind() {
            Kind::String => Some(read::<Bytes>(self.text())?.0),
            Kind::Number => Some(self.text().into()),
            _ => None,
        })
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
        self.members_named(|Bytes(name)| name)
    }

    /// Their names as JSON.
    pub fn spelt_names(self) -> Result<Vec<Self>> {
        Ok(self.members_named(Self)?.into_iter().map(|(name, _)| name).collect())
    }

    fn members_named<Name: Deserialize<'a>, T>(
        self,
        name: impl Fn(Name) -> T,
    ) -> Result<Vec<(T, Self)>> {
        let members = if self.kind() == Kind::Object {
            read::<Members<Name>>(self.text())?.0
        } else {
            vec![]
        };
        Ok(members.into_iter().map(|(own, value)| (name(own), value)).collect())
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

    /// Adds the value of a field, or its elements if it is a list. Dots may lead through lists too.
    pub fn elements_of(self, name: &[u8], found: &mut Vec<Self>) -> Result<()> {
        match self.field(name)? {
            Some(list) if list.kind() == Kind::List => found.append(&mut list.elements()?),
            Some(value) => found.push(value),
            None => self.through_lists(name, found)?,
        }
        Ok(())
    }

    /// Adds what `name` leads to through the objects of lists: each value, or the elements of one.
    pub fn through_lists(self, name: &[u8], found: &mut Vec<Self>) -> Result<()> {
        for dot in memchr::memchr_iter(b'.', name) {
            for element in self.field(&name[..dot])?.map_or(Ok(vec![]), Self::elements)? {
                element.elements_of(&name[dot + 1..], found)?;
            }
        }
        Ok(())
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

fn number_of(bytes: &[u8]) -> Option<String> {
    let (bits, rest) = bytes.split_first_chunk()?;
    let bits = u64::from_be_bytes(*bits);
    let float = f64::from_bits(if bits >> 63 == 1 { bits ^ 1 << 63 } else { !bits });
    let rest = rest.get(1..)?.try_into().map_or(0, i128::from_be_bytes);
    let is_whole = float.fract() == 0.0 && float.abs() < EXACT as f64;
    Some(if is_whole {
        (float as i128).wrapping_add(rest).to_string()
    } else {
        format!("{float:e}")
    })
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

struct Members<'a, Name>(Vec<(Name, Json<'a>)>);

impl<'a, Name: Deserialize<'a>> Deserialize<'a> for Members<'a, Name> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Parsed<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a, Name: Deserialize<'a>> Visitor<'a> for Members<'a, Name> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Parsed<Self, A::Error> {
        while let Some((name, value)) = map.next_entry()? {
            self.0.push((name, Json(value)));
        }
        Ok(self)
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
