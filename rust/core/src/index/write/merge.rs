//! Adds the items of another index.

use bytemuck::{cast_slice, pod_collect_to_vec};

use super::Batch;
use crate::index::{Context, Need, Reader, Source, Transaction};
use crate::item::Items;
use crate::metric::Metric;
use crate::runtime::{Result, Workers, corrupt, input};
use crate::store::Snapshot;

/// Bytes of items and payloads, or rows, moved at a time.
const STEP: (usize, usize) = (8 << 20, 1 << 14);

/// What becomes of a key that both indexes have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Conflict {
    Refuse,
    Keep,
    Replace,
}

impl Transaction {
    /// Returns how many items were taken. `other` has the same kind of items.
    pub fn merge(&self, other: &Source, conflict: Conflict, context: Context) -> Result<usize> {
        if self.index().has_files_of(other.index()) {
            return Err(input!("an index cannot be merged into itself"));
        }
        let workers = context.workers;
        let merge = |theirs: &Reader| {
            theirs.snapshot.begin_sweep();
            // The items are about to get new checksums.
            theirs.snapshot.verify_rows(workers)?;
            let rows = self.takeable(theirs, conflict, workers)?;
            self.take(theirs, &rows, workers)?;
            self.write(|writer| {
                writer.state.count_keys_above(theirs.snapshot.state().largest_key);
                Ok(rows.len())
            })
        };
        self.change(|| other.read(Need::Rows, context, merge))
    }

    /// The rows to take. Whatever can be refused is refused here.
    fn takeable(&self, theirs: &Reader, conflict: Conflict, workers: Workers) -> Result<Vec<u32>> {
        let source = theirs.snapshot;
        let (live, mut rows) = (source.live_rows(0..source.state().len())?, Vec::new());
        self.read(|reader| {
            let ours = reader.snapshot;
            if let Some((own, other)) = reader.dim().zip(theirs.dim()).filter(|(a, b)| a != b) {
                return Err(input!("the other index has dim {other}, but this one has dim {own}"));
            }
            let are_sparse = [reader.metric(), theirs.metric()].map(Metric::is_sparse);
            if are_sparse[0] != are_sparse[1] && ours.state().len() > 0 && !live.is_empty() {
                let [own, other] = are_sparse.map(|it| if it { "sparse" } else { "dense" });
                return Err(input!("the other index holds {other} vectors, but this one {own}"));
            }
            for (number, step) in live.chunks(STEP.1).enumerate() {
                workers.report("comparing", number * STEP.1, live.len())?;
                let keys = source.keys_of(step.iter().copied())?;
                keys.check_kind("the other index's keys", ours.state().key_kind)?;
                for (at, found) in ours.rows_at(&keys, 0..keys.len()).enumerate() {
                    match (found?, conflict) {
                        (None, _) | (_, Conflict::Replace) => rows.push(step[at]),
                        (_, Conflict::Keep) => {}
                        (_, Conflict::Refuse) => {
                            return Err(input!(
                                "key {} is in both indexes; give on_conflict='keep' or 'replace'",
                                keys.show(at)
                            ));
                        }
                    }
                }
            }
            Ok(rows)
        })
    }

    fn take(&self, theirs: &Reader, rows: &[u32], workers: Workers) -> Result<()> {
        let (source, metric) = (theirs.snapshot, theirs.metric());
        let (stored, dim, mut left) = (source.items(), theirs.dim().unwrap_or(0), rows);
        while !left.is_empty() {
            workers.report("merging", rows.len() - left.len(), rows.len())?;
            let step = source.split_off_step(&mut left, STEP)?;
            let keys = source.keys_of(step.iter().copied())?;
            let payloads = payloads_of(source, step)?;
            let (ragged, packed): (Vec<Vec<u64>>, Vec<u32>);
            let items = if stored.is_fixed() {
                let bytes = stored.with_all(step.iter().copied(), |items| items.concat())?;
                packed = pod_collect_to_vec(&bytes);
                if metric.is_dense() {
                    Items::Vectors { values: cast_slice(&packed), dim }
                } else {
                    Items::Bits { bytes: &cast_slice(&packed)[..bytes.len()], dim }
                }
            } else {
                let values = stored.get_all(step.iter().copied())?;
                ragged = values.iter().map(|item| pod_collect_to_vec(item)).collect();
                match metric {
                    Metric::Edit { .. } => Items::Texts(&ragged),
                    _ if metric.is_on_sets() => Items::Sets(&ragged),
                    _ => Items::Sparse(&ragged),
                }
            };
            let batch = Batch { items, keys: Some(&keys), payloads: payloads.as_deref() };
            let unwatched = Workers::new(workers.threads(), &|_| Ok(()));
            self.admit(batch, unwatched)?;
            self.append(items, None, &keys, batch.payloads, unwatched)?;
        }
        Ok(())
    }
}

/// `None` if no row has a payload.
fn payloads_of(source: &Snapshot, rows: &[u32]) -> Result<Option<Vec<Option<String>>>> {
    let text = |json: &[u8]| {
        String::from_utf8(json.to_vec()).map_err(|_| corrupt!("a payload is not text"))
    };
    let payloads = source.payloads_of(rows)?.into_iter().map(|json| json.map(text).transpose());
    Ok(Some(payloads.collect::<Result<Vec<_>>>()?).filter(|all| all.iter().any(Option::is_some)))
}
