//! Which items a metric is defined on.

use bytemuck::cast_slice;

use super::{Metric, TLSH_BYTES};
use crate::item::{ElementType, Items};
use crate::runtime::{Error, Result, Workers, bad_row, input, pieces};
use crate::simd;

impl Items<'_> {
    /// The stored forms of `rows`, copied to `copy` and checked there. Another thread of the caller
    /// may be changing the items, and what is stored must be what was checked and summed.
    pub(crate) fn copy_checked<'c>(
        &self,
        rows: impl Iterator<Item = usize>,
        metric: Metric,
        element: ElementType,
        copy: &'c mut Vec<u8>,
    ) -> Result<&'c [u8]> {
        copy.clear();
        let mut vector = Vec::new();
        for row in rows {
            let start = copy.len();
            if element != ElementType::Float32 {
                vector.clear();
                vector.extend_from_slice(cast_slice(self.row(row)));
                narrow(&mut vector, element, row, copy)?;
                check_vector(metric, row, cast_slice(&vector))?;
                continue;
            }
            copy.extend_from_slice(self.row(row));
            match *self {
                Self::Vectors { .. } => check_vector(metric, row, &copy[start..])?,
                Self::Bits { dim, .. } if dim % 8 > 0 && copy[copy.len() - 1] << (dim % 8) != 0 => {
                    return Err(bad_row!(row, "has bits set beyond dim, which is {dim}"));
                }
                _ => {}
            }
        }
        Ok(copy)
    }

    /// The form of `metric` that is for items like these.
    pub fn form_of(&self, metric: Metric) -> Metric {
        metric.sparse().filter(|_| matches!(self, Self::Sparse(_))).unwrap_or(metric)
    }

    /// Names the first item on which `metric` is undefined, or that does not have dimension `dim`.
    pub fn check(&self, metric: Metric, dim: Option<usize>, workers: Workers) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let unit = match (self, metric) {
            (Self::Sets(_), _) if metric.is_on_sets() => return Ok(()),
            (Self::Sparse(_), Metric::SparseDot) | (Self::Texts(_), Metric::Edit { .. }) => {
                return Ok(());
            }
            (Self::Sparse(rows), Metric::SparseCosine) => {
                return rows.iter().position(Vec::is_empty).map_or(Ok(()), |it| Err(is_zero(it)));
            }
            (Self::Sparse(_), _) if metric.sparse().is_some() => {
                return Err(bad_row!(0, "is sparse, but the index holds dense vectors"));
            }
            (Self::Vectors { .. }, _) if metric.is_sparse() => {
                return Err(bad_row!(0, "is dense, but the index holds sparse vectors"));
            }
            (Self::Bits { .. }, Metric::Hamming | Metric::Tanimoto) => "bits",
            (Self::Bits { dim, .. }, Metric::Tlsh) if *dim == 8 * TLSH_BYTES => "bits",
            (Self::Vectors { .. }, _) if metric.is_dense() => "coordinates",
            _ => return Err(input!("these items do not suit the metric {metric:?}")),
        };
        if let Some((expected, received)) = dim.zip(self.dim()).filter(|(a, b)| a != b) {
            return Err(bad_row!(0, "has {received} {unit}, but dim is {expected}"));
        }
        if let Self::Vectors { dim, .. } = *self {
            let check = |row| check_vector(metric, row, self.row(row));
            if self.len() == 1 {
                return check(0);
            }
            let tasks = pieces(0..self.len(), (1 << 20) / dim);
            workers.map("checking", tasks, |mut rows| rows.try_for_each(check))?;
        }
        Ok(())
    }
}

/// Appends `vector` to `stored` in another type, and rounds it likewise.
fn narrow(
    vector: &mut [f32],
    element: ElementType,
    row: usize,
    stored: &mut Vec<u8>,
) -> Result<()> {
    let start = stored.len();
    if let Some(at) = element.narrow(vector, stored) {
        let value = vector[at];
        return Err(bad_row!(row, "holds {value} at coordinate {at}, which its dtype cannot"));
    }
    element.widen(&stored[start..], vector);
    Ok(())
}

fn check_vector(metric: Metric, row: usize, vector: &[u8]) -> Result<()> {
    let vector = vector.as_chunks().0.iter().map(|&bytes| f32::from_ne_bytes(bytes));
    // Without their signs floats are ordered like their bits, with infinity and NaN on top.
    let largest = simd::vectorised(
        #[inline(always)]
        || vector.clone().fold(0, |most, value| most.max(value.abs().to_bits())),
    );
    if largest >= f32::INFINITY.to_bits() {
        let (column, value) =
            vector.enumerate().find(|(_, it)| !it.is_finite()).unwrap_or_default();
        let what = if value.is_nan() { "NaN" } else { "infinity" };
        return Err(bad_row!(row, "holds {what} at coordinate {column}"));
    }
    if largest == 0 && metric == Metric::Cosine {
        return Err(is_zero(row));
    }
    Ok(())
}

fn is_zero(row: usize) -> Error {
    bad_row!(row, "is a zero vector, which has no direction under cosine")
}
