//! Space-filling curves on a grid of `2^bits` cells a side. A key is big-endian, in whole words.

use crate::runtime::{Result, Workers, input, memory};

/// Coordinates of one task.
const TASK: usize = 1 << 14;

#[derive(Clone, Copy)]
pub struct Curve {
    is_hilbert: bool,
    dim: usize,
    bits: usize,
}

impl Curve {
    pub fn new(is_hilbert: bool, dim: usize, bits: usize) -> Result<Self> {
        let is_sound = dim > 0 && (1..=32).contains(&bits);
        is_sound.then_some(Self { is_hilbert, dim, bits }).ok_or_else(|| input!("bad curve"))
    }

    fn words(self) -> usize {
        (self.dim * self.bits).div_ceil(64)
    }

    /// The keys of `points`, which are on the grid.
    pub fn encode(self, points: &[u32], workers: Workers) -> Result<Vec<u64>> {
        each_row(points, [self.dim, self.words()], workers, |point, key| {
            if self.is_hilbert {
                hilbert_digits(point, self.bits);
            }
            for (coordinate, level, place) in self.places() {
                key[key.len() - 1 - place / 64] |=
                    u64::from(point[coordinate] >> level & 1) << (place % 64);
            }
        })
    }

    pub fn decode(self, keys: &[u64], workers: Workers) -> Result<Vec<u32>> {
        each_row(keys, [self.words(), self.dim], workers, |key, point| {
            for (coordinate, level, place) in self.places() {
                point[coordinate] |=
                    ((key[key.len() - 1 - place / 64] >> (place % 64) & 1) as u32) << level;
            }
            if self.is_hilbert {
                hilbert_point(point, self.bits);
            }
        })
    }

    /// Each coordinate, each of its bits, and that bit's place in the key. The first coordinate is
    /// the lowest in Z-order, and the highest of Hilbert's digits.
    fn places(self) -> impl Iterator<Item = (usize, usize, usize)> {
        (0..self.dim).flat_map(move |coordinate| {
            let lowest = if self.is_hilbert { self.dim - 1 - coordinate } else { coordinate };
            (0..self.bits).map(move |level| (coordinate, level, level * self.dim + lowest))
        })
    }
}

/// Fills a row of the second width, from zeros, for a copy of each row of the first.
fn each_row<In: Copy + Sync, Out: Copy + Default + Send>(
    rows: &[In],
    [width, out_width]: [usize; 2],
    workers: Workers,
    convert: impl Fn(&mut [In], &mut [Out]) + Sync,
) -> Result<Vec<Out>> {
    let (count, task) = (rows.len() / width, TASK.div_ceil(width));
    memory::ensure(count * out_width, size_of::<Out>())?;
    let mut out = vec![Out::default(); count * out_width];
    let tasks = rows.chunks(task * width).zip(out.chunks_mut(task * out_width));
    workers.map("converting", tasks, |(rows, out)| {
        for (row, out) in rows.to_vec().chunks_exact_mut(width).zip(out.chunks_mut(out_width)) {
            convert(row, out);
        }
        Ok(())
    })?;
    Ok(out)
}

/// Turns the subcube below `level` for one coordinate: a reflection of the first axis if the
/// coordinate is in its upper half, and otherwise an exchange with that axis. It undoes itself.
fn turn(point: &mut [u32], coordinate: usize, level: usize) {
    let below = (1 << level) - 1;
    let is_upper = 0_u32.wrapping_sub(point[coordinate] >> level & 1);
    let exchanged = (point[0] ^ point[coordinate]) & below & !is_upper;
    point[0] ^= exchanged | (below & is_upper);
    point[coordinate] ^= exchanged;
}

/// Skilling's method (2004): with all subcubes turned upright, the interleaved bits are the Gray
/// code of the position on the curve.
fn hilbert_digits(point: &mut [u32], bits: usize) {
    for level in (1..bits).rev() {
        (0..point.len()).for_each(|coordinate| turn(point, coordinate, level));
    }
    for coordinate in 1..point.len() {
        point[coordinate] ^= point[coordinate - 1];
    }
    let last = point[point.len() - 1];
    let carried = (1..bits).fold(0, |carried, shift| carried ^ last >> shift);
    for value in point {
        *value ^= carried;
    }
}

fn hilbert_point(digits: &mut [u32], bits: usize) {
    let carried = digits[digits.len() - 1] >> 1;
    for coordinate in (1..digits.len()).rev() {
        digits[coordinate] ^= digits[coordinate - 1];
    }
    digits[0] ^= carried;
    for level in 1..bits {
        (0..digits.len()).rev().for_each(|coordinate| turn(digits, coordinate, level));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hilberts_curve_visits_each_cell_once_by_single_steps() {
        let (curve, keys) = (Curve::new(true, 3, 3).unwrap(), (0..512).collect::<Vec<_>>());
        let points = curve.decode(&keys, Workers::inline()).unwrap();
        assert_eq!(curve.encode(&points, Workers::inline()).unwrap(), keys);
        for pair in points.as_chunks::<3>().0.windows(2) {
            assert_eq!(pair[0].iter().zip(pair[1]).map(|(a, b)| a.abs_diff(b)).sum::<u32>(), 1);
        }
    }
}
