//! Changes to the payloads alone. An item keeps its row, and so its place in the buckets.

use crate::filter::Filter;
use crate::index::{Context, Need, Transaction};
use crate::item::Keys;
use crate::keywords::{self, have_same_texts};
use crate::payload::Edit;
use crate::runtime::{Error, Result, Workers, input};
use crate::store::{Snapshot, TermKind, Writer};

/// Bytes of items and payloads, or rows, that are changed at a time.
const STEP: (usize, usize) = (16 << 20, 1 << 14);

impl Transaction {
    /// Replaces the payloads of `keys`, unless one is missing.
    pub fn set_payloads(
        &self,
        keys: &Keys,
        payloads: &[Option<String>],
        workers: Workers,
    ) -> Result<()> {
        if payloads.len() != keys.len() {
            return Err(input!("payloads has {} entries for {} keys", payloads.len(), keys.len()));
        }
        keys.distinct_order()?;
        self.change(|| {
            let rows = self.rows_of_all(keys)?;
            let steps = rows.chunks(STEP.1).zip(payloads.chunks(STEP.1));
            steps.enumerate().try_for_each(|(step, (own, payloads))| {
                workers.report("storing", step * STEP.1, rows.len())?;
                self.write(|writer| replace(writer, own, payloads))
            })
        })
    }

    /// Edits the payloads of `keys`, unless one is missing, and returns how many there are.
    pub fn edit_payloads(&self, keys: &Keys, edit: &Edit, workers: Workers) -> Result<usize> {
        self.change(|| {
            let mut rows = self.rows_of_all(keys)?;
            rows.sort_unstable();
            rows.dedup();
            self.edit_rows(&rows, edit, workers)
        })
    }

    /// The same for the items that pass `filter`.
    pub fn edit_where(&self, filter: &Filter, edit: &Edit, context: Context) -> Result<usize> {
        self.prepare_read(Need::Terms, context)?;
        let workers = context.workers;
        self.change(|| {
            self.edit_rows(&self.read(|it| it.rows(Some(filter), workers))?, edit, workers)
        })
    }

    /// Has the texts in these `fields` searched by keywords. The upkeep indexes them.
    pub fn index_keywords(&self, fields: &[String], language: Option<&str>) -> Result<()> {
        let settings = keywords::settings(fields, language)?;
        self.change_directly(|writer| writer.set_keywords(settings))
    }

    fn rows_of_all(&self, keys: &Keys) -> Result<Vec<u32>> {
        self.read(|reader| {
            keys.check_kind("keys", reader.snapshot.state().key_kind)?;
            let found = reader.snapshot.rows_at(keys, 0..keys.len()).enumerate();
            found.map(|(at, row)| row?.ok_or(Error::MissingKey(at))).collect()
        })
    }

    /// All edits are tried before the first is stored, so that a refusal leaves the transaction whole.
    fn edit_rows(&self, rows: &[u32], edit: &Edit, workers: Workers) -> Result<usize> {
        for (stage, is_storing) in [("checking", false), ("storing", true)] {
            let mut left = rows;
            while !left.is_empty() {
                workers.report(stage, rows.len() - left.len(), rows.len())?;
                let (changed, payloads) = self.read(|reader| {
                    edited(reader.snapshot, reader.snapshot.split_off_step(&mut left, STEP)?, edit)
                })?;
                if is_storing && !changed.is_empty() {
                    self.write(|writer| replace(writer, &changed, &payloads))?;
                }
            }
        }
        Ok(rows.len())
    }
}

/// Those of `rows` whose payloads the edit changes, and their new payloads.
fn edited(
    snapshot: &Snapshot,
    rows: &[u32],
    edit: &Edit,
) -> Result<(Vec<u32>, Vec<Option<String>>)> {
    let mut changed = (Vec::new(), Vec::new());
    for (&row, old) in rows.iter().zip(snapshot.payloads_of(rows)?) {
        match edit.apply(old) {
            Ok(new) if new.as_ref().map(String::as_bytes) == old => {}
            Ok(new) => changed.extend([(row, new)]),
            Err(Error::Input(cause)) => {
                return Err(input!(
                    "the payload of key {} {cause}",
                    snapshot.keys_of([row])?.show(0)
                ));
            }
            Err(other) => return Err(other),
        }
    }
    Ok(changed)
}

fn replace(writer: &mut Writer, rows: &[u32], payloads: &[Option<String>]) -> Result<()> {
    let (snapshot, mut reworded) = (writer.snapshot()?, Vec::new());
    let keys = snapshot.keys_of(rows.iter().copied())?;
    if let Some(settings) = &snapshot.state().keywords {
        for (&row, new) in rows.iter().zip(payloads) {
            // A damaged payload may be replaced too.
            let is_same = snapshot.payloads_of(&[row]).and_then(|old| {
                have_same_texts([old[0], new.as_ref().map(String::as_bytes)], settings)
            });
            reworded.extend((!is_same.unwrap_or(false)).then_some(row));
        }
    }
    drop(snapshot);
    writer.set_payloads(&keys, keys.distinct_order()?.into_iter(), Some(payloads))?;
    writer.count_changes(rows.len());
    writer.restate(TermKind::Filters, rows)?;
    if reworded.is_empty() { Ok(()) } else { writer.restate(TermKind::Keywords, &reworded) }
}
