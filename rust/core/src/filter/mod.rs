//! Conditions on payloads, and the rows that meet them.
//!
//! Each field and value of a payload is a *term*, and a segment lists the rows of each term.

mod building;
mod counting;
mod matching;
mod segment;
mod terms;
mod texts;

use std::cmp::Ordering;
use std::sync::Arc;

pub(crate) use building::FilterIndexer;
pub(crate) use counting::count_by;
pub(crate) use matching::field_kinds;

use self::texts::TextTest;
use crate::payload::json::{self, Json, Kind, Scalar};
use crate::runtime::{Result, input};

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Filter {
    All(Arc<[Self]>),
    Any(Arc<[Self]>),
    Not(Arc<Self>),
    Field(Arc<Condition>),
}

/// A test of one field, which fails if the field is missing.
#[derive(PartialEq, Eq, Hash)]
pub struct Condition {
    /// UTF-8, in which lone surrogates may stand.
    name: Vec<u8>,
    test: Test,
}

#[derive(PartialEq, Eq, Hash)]
enum Test {
    Exists,
    /// The number of a [`Kind`].
    OfKind(u8),
    OneOf(Operands),
    /// It is a list with one of these elements, or lies behind a list of objects and is one.
    Contains(Operands),
    Within(Vec<(Comparison, Scalar)>),
    Text(TextTest),
}

#[derive(PartialEq, Eq, Hash)]
struct Operands {
    /// They are sorted and distinct.
    scalars: Vec<Scalar>,
    /// Lists and objects, as JSON.
    others: Vec<String>,
}

impl Operands {
    fn parse(operands: &[String]) -> Result<Self> {
        let (mut scalars, mut others) = (Vec::new(), Vec::new());
        for operand in operands {
            match Json::parse(operand.as_bytes())?.scalar()? {
                Some(scalar) => scalars.push(scalar),
                None => others.push(operand.clone()),
            }
        }
        scalars.sort_unstable();
        scalars.dedup();
        Ok(Self { scalars, others })
    }

    fn include(&self, value: Json) -> Result<bool> {
        match value.scalar()? {
            Some(scalar) => Ok(self.scalars.binary_search(&scalar).is_ok()),
            None => json::any(&self.others, |it| value.equals(Json::parse(it.as_bytes())?)),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Comparison {
    Above,
    AtLeast,
    Below,
    AtMost,
}

impl Comparison {
    /// Whether a value passes that has this `order` against the operand.
    fn allows(self, order: Ordering) -> bool {
        match self {
            Self::Above => order.is_gt(),
            Self::AtLeast => order.is_ge(),
            Self::Below => order.is_lt(),
            Self::AtMost => order.is_le(),
        }
    }
}

/// Operands are JSON, but for the bytes of a text.
impl Filter {
    pub fn exists(name: &[u8]) -> Self {
        Self::field(name, Test::Exists)
    }

    /// Null, booleans, numbers, strings, lists and objects are the kinds from 0 on.
    pub fn of_kind(name: &[u8], kind: u8) -> Self {
        Self::field(name, Test::OfKind(kind.min(Kind::Object as u8 + 1)))
    }

    pub fn one_of(name: &[u8], operands: &[String]) -> Result<Self> {
        Ok(Self::field(name, Test::OneOf(Operands::parse(operands)?)))
    }

    pub fn contains(name: &[u8], operands: &[String]) -> Result<Self> {
        Ok(Self::field(name, Test::Contains(Operands::parse(operands)?)))
    }

    pub fn within(name: &[u8], bounds: &[(Comparison, String)]) -> Result<Self> {
        let bound = |(comparison, operand): &(_, String)| Ok((*comparison, ordered(operand)?));
        Ok(Self::field(name, Test::Within(bounds.iter().map(bound).collect::<Result<_>>()?)))
    }

    /// Like [`Self::within`], but times with a zone compare as instants.
    pub fn within_instants(name: &[u8], bounds: &[(Comparison, String)]) -> Result<Self> {
        let part = |(comparison, operand): &(Comparison, String)| {
            let operand = ordered(operand)?;
            let test = TextTest::instant(*comparison, &operand).map(Test::Text);
            Ok(Self::field(name, test.unwrap_or(Test::Within(vec![(*comparison, operand)]))))
        };
        bounds.iter().map(part).collect::<Result<_>>().map(Self::All)
    }

    pub fn prefix(name: &[u8], start: &[u8]) -> Self {
        // No byte of a text is as large as the last one here.
        let [low, high] =
            [&[][..], &[u8::MAX]].map(|end| Scalar([&[Kind::String as u8], start, end].concat()));
        Self::field(name, Test::Within(vec![(Comparison::AtLeast, low), (Comparison::Below, high)]))
    }

    pub fn substring(name: &[u8], part: &[u8], ignores_case: bool) -> Self {
        Self::field(name, Test::Text(TextTest::substring(part, ignores_case)))
    }

    /// Whether an item with this `payload` passes.
    pub(crate) fn holds(&self, payload: Option<&[u8]>) -> Result<bool> {
        match self {
            Self::All(parts) => json::any(&**parts, |it| Ok(!it.holds(payload)?)).map(|it| !it),
            Self::Any(parts) => json::any(&**parts, |it| it.holds(payload)),
            Self::Not(inner) => Ok(!inner.holds(payload)?),
            Self::Field(condition) => payload.map_or(Ok(false), |it| condition.holds(it)),
        }
    }

    fn field(name: &[u8], test: Test) -> Self {
        Self::Field(Arc::new(Condition { name: name.to_vec(), test }))
    }
}

fn ordered(operand: &str) -> Result<Scalar> {
    let scalar = Json::parse(operand.as_bytes())?.scalar()?;
    scalar.ok_or_else(|| input!("a list or an object has no order"))
}

impl Condition {
    /// The meaning of a condition. The terms only tell it sooner.
    fn holds(&self, payload: &[u8]) -> Result<bool> {
        let payload = Json::parse(payload)?;
        match (&self.test, payload.field(&self.name)?) {
            (Test::Contains(operands), None) => {
                let mut values = Vec::new();
                payload.through_lists(&self.name, &mut values)?;
                json::any(values, |it| operands.include(it))
            }
            (_, None) => Ok(false),
            (Test::Exists, Some(_)) => Ok(true),
            (Test::OfKind(kind), Some(value)) => Ok(value.kind() as u8 == *kind),
            (Test::OneOf(operands), Some(value)) => operands.include(value),
            (Test::Contains(operands), Some(value)) => {
                json::any(value.elements()?, |it| operands.include(it))
            }
            (Test::Within(bounds), Some(value)) => Ok(value.scalar()?.is_some_and(|value| {
                bounds.iter().all(|(comparison, operand)| {
                    value.kind() == operand.kind() && comparison.allows(value.cmp(operand))
                })
            })),
            (Test::Text(test), Some(value)) => {
                Ok(value.scalar()?.is_some_and(|it| it.text().is_some_and(|it| test.holds(it))))
            }
        }
    }
}
