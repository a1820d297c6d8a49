//! Finds the lines of some UTF-8, and a few fields in each line that is a JSON object.
//!
//! Whatever is unusual is left to the host, whose parser takes more than JSON and names the fault.

use std::fmt;
use std::ops::Range;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::runtime::{self, Workers, input, memory};

/// Files that were joined leave their byte-order marks in the middle.
const MARK: &[u8] = "\u{feff}".as_bytes();
/// About so many bytes of lines make a task.
const TASK: usize = 1 << 20;

/// The lines that are not blank.
#[derive(Default)]
pub struct Lines {
    /// Each with its line break: LF, CRLF or CR.
    pub spans: Vec<Range<usize>>,
    /// How many lines stand before each, blank ones too,
    pub numbers: Vec<usize>,
    /// and how many there are in all.
    pub count: usize,
}

pub fn lines(block: &[u8]) -> Lines {
    let (mut lines, mut start) = (Lines::default(), 0);
    let breaks = memchr::memchr2_iter(b'\n', b'\r', block);
    let ends = breaks.filter(|&at| !block[at..].starts_with(b"\r\n")).map(|at| at + 1);
    for end in ends.chain([block.len()]) {
        if end > start {
            let first = start + if block[start..end].starts_with(MARK) { MARK.len() } else { 0 };
            if !is_blank(&block[first..end]) {
                lines.spans.push(first..end);
                lines.numbers.push(lines.count);
            }
            lines.count += 1;
        }
        start = end;
    }
    lines
}

fn is_blank(line: &[u8]) -> bool {
    let is_space = |it: char| it.is_whitespace() || ('\x1c'..='\x1f').contains(&it);
    line.first() != Some(&b'{') && str::from_utf8(line).is_ok_and(|it| it.chars().all(is_space))
}

/// What to take from each object.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    /// The path to a string. It is empty if none is wanted.
    pub text: &'a [String],
    /// The names of other values, none of which is the first of that path.
    pub values: &'a [String],
}

pub struct Fields {
    /// It holds the strings without their escapes. `null` counts as an empty one.
    pub texts: Vec<u8>,
    /// Where that of each line is.
    pub spans: Vec<Range<usize>>,
    /// One JSON array with the other values, line after line.
    pub values: String,
    /// The lines that are not UTF-8, are no plain JSON object, lack a field, or have no string at
    /// the path. Their values are `null`.
    pub unread: Vec<usize>,
}

/// Reads the lines at `spans`.
pub fn fields(
    block: &[u8],
    spans: &[Range<usize>],
    wanted: Wanted,
    workers: Workers,
) -> runtime::Result<Fields> {
    let lines = spans.iter().map(|span| block.get(span.clone())).collect::<Option<Vec<_>>>();
    let lines = lines.ok_or_else(|| input!("a line lies outside its block"))?;
    // No string is longer than its line.
    let room = |lines: &[&[u8]]| match wanted.text {
        [] => 0,
        _ => lines.iter().map(|line| line.len()).sum(),
    };
    memory::ensure(block.len(), 3)?;
    let mut texts = vec![0; room(&lines)];
    let (mut rest, mut start) = (&mut texts[..], 0);
    let tasks = lines.chunks((lines.len() * TASK / block.len().max(1)).max(1)).map(|lines| {
        let own = rest.split_off_mut(..room(lines)).unwrap_or_default();
        start += own.len();
        (lines, start - own.len(), own)
    });
    let read = workers.map("reading", tasks, |(lines, start, own)| {
        let mut values = Vec::with_capacity(lines.len() * wanted.values.len());
        let mut end = 0;
        let spans = lines.iter().map(|line| {
            let first = values.len();
            values.resize(first + wanted.values.len(), None);
            let len = read_line(line, wanted, &mut own[end..], &mut values[first..]);
            if len.is_none() {
                values[first..].fill(None);
            }
            end += len?;
            Some(start + end - len?..start + end)
        });
        Ok((spans.collect::<Vec<_>>(), values))
    })?;
    let spans = read.iter().flat_map(|(spans, _)| spans);
    let values = read.iter().flat_map(|(_, values)| values);
    let values: Vec<_> = values.map(|it| it.map_or("null", RawValue::get)).collect();
    Ok(Fields {
        texts,
        spans: spans.clone().map(|span| span.clone().unwrap_or_default()).collect(),
        values: format!("[{}]", values.join(",")),
        unread: spans.enumerate().filter(|(_, span)| span.is_none()).map(|(at, _)| at).collect(),
    })
}

/// Fills the start of `text` and all `values`, and returns the length of the text.
fn read_line<'a>(
    line: &'a [u8],
    wanted: Wanted,
    text: &mut [u8],
    values: &mut [Option<&'a RawValue>],
) -> Option<usize> {
    let mut parser = serde_json::Deserializer::from_str(simdutf8::basic::from_utf8(line).ok()?);
    let len = parser.deserialize_map(Object { wanted, text, values }).ok()?;
    parser.end().ok().map(|()| len)
}

/// Of two members with one name, the later counts.
struct Object<'a, 'de> {
    wanted: Wanted<'a>,
    text: &'a mut [u8],
    values: &'a mut [Option<&'de RawValue>],
}

impl<'de> Visitor<'de> for Object<'_, 'de> {
    type Value = usize;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<Map: MapAccess<'de>>(self, mut map: Map) -> Result<usize, Map::Error> {
        let Self { wanted, text, values } = self;
        let mut len = wanted.text.is_empty().then_some(0);
        while let Some(member) = map.next_key_seed(Name(wanted))? {
            match member {
                Member::Text => len = Some(map.next_value_seed(Text(&wanted.text[1..], text))?),
                Member::Value(at) => values[at] = Some(map.next_value()?),
                Member::Other => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        len.filter(|_| values.iter().all(Option::is_some))
            .ok_or_else(|| de::Error::custom("a field is missing"))
    }
}

enum Member {
    Text,
    Value(usize),
    Other,
}

struct Name<'a>(Wanted<'a>);

impl<'de> DeserializeSeed<'de> for Name<'_> {
    type Value = Member;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Member, D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for Name<'_> {
    type Value = Member;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Member, E> {
        if self.0.text.first().is_some_and(|it| it == name) {
            return Ok(Member::Text);
        }
        Ok(self.0.values.iter().position(|it| it == name).map_or(Member::Other, Member::Value))
    }
}

/// The rest of the path to a string, and where that goes.
struct Text<'a>(&'a [String], &'a mut [u8]);

impl<'de> DeserializeSeed<'de> for Text<'_> {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<usize, D::Error> {
        let Self(path, text) = self;
        if path.is_empty() {
            return parser.deserialize_any(Text(path, text));
        }
        let wanted = Wanted { text: path, values: &[] };
        parser.deserialize_map(Object { wanted, text, values: &mut [] })
    }
}

impl Visitor<'_> for Text<'_> {
    type Value = usize;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a string")
    }

    fn visit_str<E>(self, text: &str) -> Result<usize, E> {
        self.1[..text.len()].copy_from_slice(text.as_bytes());
        Ok(text.len())
    }

    fn visit_unit<E>(self) -> Result<usize, E> {
        Ok(0)
    }
}
