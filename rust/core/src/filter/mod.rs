//! Conditions on payloads, and the rows that meet them.
//!
//! Payloads are the truth. What serves a filter is derived from them, as buckets are from rows: each
//! field and value is a *term*, and a segment lists the rows of each term. Recent payloads are in no
//! stored segment yet, and get one in memory when a filter first needs it.

mod building;
mod json;
mod matching;
mod segment;
mod terms;
mod upkeep;

use std::cmp::Ordering;
use std::sync::Arc;

pub(crate) use upkeep::{flush, is_renewal_due, renew};

use self::json::{Json, Scalar};
use crate::runtime::{Result, input};

#[derive(Clone)]
pub enum Filter {
    All(Arc<[Self]>),
    Any(Arc<[Self]>),
    Not(Arc<Self>),
    Field(Arc<Condition>),
}

/// A test of one field, which fails if the field is missing.
pub struct Condition {
    /// UTF-8, in which lone surrogates may stand.
    name: Vec<u8>,
    test: Test,
}

enum Test {
    Exists,
    /// The scalars are sorted and distinct. The others are lists and objects, as JSON.
    OneOf {
        scalars: Vec<Scalar>,
        others: Vec<String>,
    },
    /// It is a list with this element.
    Contains(String),
    Within(Vec<(Comparison, Scalar)>),
}

#[derive(Clone, Copy)]
pub enum Comparison {
    Above,
    AtLeast,
    Below,
    AtMost,
}

impl Comparison {
    fn holds(self, value: &Scalar, operand: &Scalar) -> bool {
        let order = value.cmp(operand);
        value.kind() == operand.kind()
            && match self {
                Self::Above => order == Ordering::Greater,
                Self::AtLeast => order != Ordering::Less,
                Self::Below => order == Ordering::Less,
                Self::AtMost => order != Ordering::Greater,
            }
    }
}

/// Operands are JSON.
impl Filter {
    pub fn exists(name: &[u8]) -> Self {
        Self::field(name, Test::Exists)
    }

    pub fn one_of(name: &[u8], operands: &[String]) -> Result<Self> {
        let (mut scalars, mut others) = (Vec::new(), Vec::new());
        for operand in operands {
            match Json::parse(operand.as_bytes())?.scalar()? {
                Some(scalar) => scalars.push(scalar),
                None => others.push(operand.clone()),
            }
        }
        scalars.sort_unstable();
        scalars.dedup();
        Ok(Self::field(name, Test::OneOf { scalars, others }))
    }

    pub fn contains(name: &[u8], operand: String) -> Self {
        Self::field(name, Test::Contains(operand))
    }

    pub fn within(name: &[u8], bounds: &[(Comparison, String)]) -> Result<Self> {
        let bound = |(comparison, operand): &(Comparison, String)| {
            let scalar = Json::parse(operand.as_bytes())?.scalar()?;
            Ok((*comparison, scalar.ok_or_else(|| input!("a list or an object has no order"))?))
        };
        Ok(Self::field(name, Test::Within(bounds.iter().map(bound).collect::<Result<_>>()?)))
    }

    fn field(name: &[u8], test: Test) -> Self {
        Self::Field(Arc::new(Condition { name: name.to_vec(), test }))
    }
}

impl Condition {
    /// The meaning of a condition. The terms only tell it sooner.
    fn holds(&self, payload: &[u8]) -> Result<bool> {
        let Some(value) = Json::parse(payload)?.field(&self.name)? else { return Ok(false) };
        let equals = |value: Json, operand: &String| value.equals(Json::parse(operand.as_bytes())?);
        match (&self.test, value.scalar()?) {
            (Test::Exists, _) => Ok(true),
            (Test::OneOf { scalars, .. }, Some(it)) => Ok(scalars.binary_search(&it).is_ok()),
            (Test::OneOf { others, .. }, None) => json::any(others, |it| equals(value, it)),
            (Test::Contains(operand), _) => json::any(value.elements()?, |it| equals(it, operand)),
            (Test::Within(bounds), scalar) => Ok(scalar.is_some_and(|value| {
                bounds.iter().all(|(comparison, operand)| comparison.holds(&value, operand))
            })),
        }
    }
}
