//! Sets and drops single fields of a payload, and leaves the text of the others as it is.

use std::borrow::Cow;

use super::json::{Json, Kind};
use crate::runtime::{Result, corrupt, input};

/// Names are read as filters read them. Where a dot leads to no object yet, one is made.
pub struct Edit {
    /// Each with its value as JSON, or with none if it is to be dropped.
    pub fields: Vec<(String, Option<String>)>,
    /// The largest payload that may result.
    pub most_bytes: usize,
}

impl Edit {
    /// A payload that has nothing set stays none. An error's message goes on from "the payload".
    pub fn apply(&self, payload: Option<&[u8]>) -> Result<Option<String>> {
        if payload.is_none() && self.fields.iter().all(|(_, value)| value.is_none()) {
            return Ok(None);
        }
        let mut text = str::from_utf8(payload.unwrap_or(b"{}"))
            .map_err(|_| corrupt!("a payload is not text"))?
            .to_owned();
        for (name, value) in &self.fields {
            let object = Json::parse(text.as_bytes())?;
            if object.kind() != Kind::Object {
                return Err(input!("is no dictionary, so it has no fields"));
            }
            text = with_field(object, name, value.as_deref())?;
        }
        if text.len() > self.most_bytes {
            return Err(input!("would pass the limit of {} bytes of JSON", self.most_bytes));
        }
        Ok(Some(text))
    }
}

fn with_field(object: Json, name: &str, value: Option<&str>) -> Result<String> {
    let (members, spelt) = (object.members()?, object.spelt_names()?);
    let mut texts: Vec<_> =
        spelt.iter().zip(&members).map(|(own, (_, it))| [own.as_str(), it.as_str()]).collect();
    // The members that the name leads into, each with the rest of the name.
    let mut outer = Vec::new();
    for (dot, _) in name.match_indices('.') {
        let at = members.iter().position(|(own, _)| **own == name.as_bytes()[..dot]);
        outer.extend(at.map(|at| (at, &name[dot + 1..])));
    }
    let has_rest = |&(at, rest): &(usize, &str)| {
        members[at].1.field(rest.as_bytes()).is_ok_and(|it| it.is_some())
    };
    let own = members.iter().position(|(own, _)| **own == *name.as_bytes());
    let (new_name, new_value): (String, Cow<str>);
    match (own, outer.iter().copied().find(has_rest).or(outer.first().copied()), value) {
        (Some(at), _, Some(value)) => texts[at][1] = value,
        (Some(at), _, None) => drop(texts.remove(at)),
        (None, Some((at, rest)), _) if members[at].1.kind() == Kind::Object => {
            new_value = with_field(members[at].1, rest, value)?.into();
            texts[at][1] = &new_value;
        }
        (None, Some((at, rest)), Some(value)) if members[at].1.kind() == Kind::Null => {
            new_value = nested(rest, value).into();
            texts[at][1] = &new_value;
        }
        (None, Some((at, rest)), _) if value.is_some() || members[at].1.kind() == Kind::List => {
            let outer = &name[..name.len() - rest.len() - 1];
            return Err(input!("has no dictionary under {outer:?}, so it has no field {name:?}"));
        }
        (None, _, Some(value)) => {
            let (first, rest) = name.split_once('.').map_or((name, None), |it| (it.0, Some(it.1)));
            new_name = quoted(first);
            new_value = rest.map_or(value.into(), |rest| nested(rest, value).into());
            texts.push([&new_name, &new_value]);
        }
        (None, _, None) => {}
    }
    Ok(format!("{{{}}}", texts.iter().map(|it| it.join(":")).collect::<Vec<_>>().join(",")))
}

/// An object in which `name` leads to `value`.
fn nested(name: &str, value: &str) -> String {
    name.rsplit('.').fold(value.into(), |inner, own| format!("{{{}:{inner}}}", quoted(own)))
}

fn quoted(name: &str) -> String {
    serde_json::Value::from(name).to_string()
}
