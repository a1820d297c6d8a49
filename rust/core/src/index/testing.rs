//! An index for tests, whose planner always chooses one plan.

use std::cell::Cell;
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{
    Batch, Context, Index, Need, Options, Planner, Reader, Renewal, RowCost, Source, SurveyRequest,
    Thresholds, Transaction,
};
use crate::item::{Items, Keys};
use crate::runtime::{Result, Workers};

pub struct Fixture {
    pub index: Arc<Index>,
    plan: Value,
    /// How often a plan was chosen.
    pub plans: Cell<usize>,
    _directory: TempDir,
}

impl Fixture {
    pub fn new(metric: &str, plan: Value) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let settings = json!({"metric": metric, "seed": 1, "recall": 1.0});
        Index::create(directory.path(), &settings.to_string()).unwrap();
        let options = Options { durable: false, headroom: 1 << 20 };
        let index = Index::open(directory.path(), options, Thresholds::default()).unwrap();
        Self { index, plan, plans: Cell::new(0), _directory: directory }
    }

    /// Of codes of 16 bits, under masks that cover the radius 2.
    pub fn of_codes() -> Self {
        let cover = json!({"name": "masks", "parts": 3, "strength": 0});
        Self::new("hamming", json!({"method": "covering", "radius": 2, "tail": 32, "cover": cover}))
    }

    pub fn context(&self) -> Context<'_> {
        let advisor = &|_: crate::method::AdviceRequest| unreachable!("all searches are exact");
        Context { workers: Workers::new(2, &|_| Ok(())), advisor, planner: self }
    }

    pub fn newest(&self) -> Source {
        Source::Newest(Arc::clone(&self.index))
    }

    pub fn read<T>(&self, source: &Source, read: impl FnOnce(&Reader) -> Result<T>) -> T {
        source.read(Need::All, self.context(), read).unwrap()
    }

    pub fn write<T>(&self, change: impl Fn(&Transaction) -> Result<T>) -> T {
        self.index.write(None, self.context(), change).unwrap()
    }

    pub fn begin(&self) -> Transaction {
        self.index.begin(None, Workers::inline()).unwrap()
    }

    pub fn keys(&self, source: &Source) -> Vec<i64> {
        ints(self.read(source, |reader| reader.keys(None, Workers::inline())))
    }
}

impl Planner for Fixture {
    /// So dear that a plan comes with the fewest rows.
    fn row_cost(&self, _: &Transaction) -> Result<RowCost> {
        Ok(RowCost { fixed: 1e6, a_byte: 0.0 })
    }

    fn choose(&self, _: &Transaction, _: bool) -> Result<String> {
        self.plans.update(|count| count + 1);
        Ok(self.plan.to_string())
    }

    fn grow(&self, _: &Transaction, _: f64) -> Result<String> {
        unreachable!("there are too few rows")
    }

    fn check_room(&self, _: &Transaction) -> Result<()> {
        Ok(())
    }

    fn survey(&self, _: &Transaction, _: SurveyRequest) -> Result<Renewal> {
        unreachable!("all searches are exact")
    }
}

pub fn codes(codes: &[u16]) -> Items<'_> {
    Items::Bits { bytes: bytemuck::cast_slice(codes), dim: 16 }
}

/// Under counted keys.
pub fn counted(items: Items) -> Batch {
    Batch { items, keys: None, payloads: None }
}

pub fn add(transaction: &Transaction, new: &[u16]) -> Result<Vec<i64>> {
    Ok(ints(transaction.add(counted(codes(new)), Workers::inline())?.into_owned()))
}

pub fn ints(keys: Keys) -> Vec<i64> {
    let Keys::Ints(keys) = keys else { panic!("the keys are texts") };
    keys
}

pub fn hamming(a: u16, b: u16) -> f64 {
    (a ^ b).count_ones().into()
}
