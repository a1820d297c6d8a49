//! A query's lookup table, and the loop that scores slots with it.

use std::array::from_fn;

use super::layout::{Layout, Run};
use crate::simd::{self, LANES, Lanes, Nibbles, WithLanes, ones, truncate};

/// What each four bits of a code count for. The entries that a code selects, summed, times `step`
/// and plus `offset`, are the code's value for the query.
pub struct Table {
    nibbles: Vec<Nibbles>,
    step: f32,
    offset: f32,
}

impl Table {
    /// A code's value is its Hamming distance from `query`.
    pub fn of_code(query: &[u8], layout: Layout) -> Self {
        const DIFFERING: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];
        let entries = |first: usize, shift: u8| {
            from_fn(|at| {
                let nibble = query.get(first + at).map_or(0, |byte| byte >> shift & 15);
                from_fn(|other| DIFFERING[usize::from(nibble) ^ other])
            })
        };
        let table = |first| Nibbles { low: entries(first, 0), high: entries(first, 4) };
        Self {
            nibbles: (0..layout.code_bytes).step_by(4).map(table).collect(),
            step: 1.0,
            offset: 0.0,
        }
    }

    /// A code's value is the inner product of its signs with `image`, within [`Self::error`].
    pub fn of_image(image: &[f32]) -> Self {
        simd::dispatch(
            #[inline(always)]
            || {
                let fours: &[[f32; 4]] = image.as_chunks().0;
                let reach = |[a, b, c, d]: &[f32; 4]| (a.abs() + b.abs()) + (c.abs() + d.abs());
                let top = (usize::from(u16::MAX) / fours.len()).min(127) as f32;
                let step = 2.0 * fours.iter().map(reach).fold(1e-25, f32::max) / top;
                let blank = Nibbles { low: [[0; 16]; 4], high: [[0; 16]; 4] };
                let mut nibbles = vec![blank; fours.len() / 8];
                for (at, four) in fours.iter().enumerate() {
                    let mut sums = [reach(four); 16];
                    for (value, signs) in four.iter().zip(&SIGNS) {
                        sums.iter_mut().zip(signs).for_each(|(sum, sign)| *sum += sign * value);
                    }
                    let Nibbles { low, high } = &mut nibbles[at / 8];
                    let entries = &mut (if at % 2 == 0 { high } else { low })[at / 2 % 4];
                    for (entry, sum) in entries.iter_mut().zip(sums) {
                        *entry = truncate(sum * step.recip() + 0.5) as u8;
                    }
                }
                let offset = -fours.iter().map(|four| f64::from(reach(four))).sum::<f64>() as f32;
                Self { nibbles, step, offset }
            },
        )
    }

    /// The most by which rounding the entries changes a value.
    pub fn error(&self) -> f32 {
        0.501 * self.step * (8 * self.nibbles.len()) as f32
    }

    /// The standard deviation of that change.
    pub fn noise(&self) -> f32 {
        self.step * ((8 * self.nibbles.len()) as f32 / 12.0).sqrt()
    }
}

/// For each bit of a nibble from the top, the sign that it stands for in each of the 16 nibbles.
const SIGNS: [[f32; 16]; 4] = {
    let (mut signs, mut at) = ([[-1.0; 16]; 4], 0);
    while at < 64 {
        if (at % 16) >> (3 - at / 16) & 1 == 1 {
            signs[at / 16][at % 16] = 1.0;
        }
        at += 1;
    }
    signs
};

/// Scores the slots of one bucket for one query: `base + constant − slope · (value + margin)`, with
/// each slot's own factors. A slot without factors scores its value.
#[derive(Clone, Copy)]
pub struct Scorer<'a> {
    pub layout: Layout,
    pub table: &'a Table,
    pub base: f32,
    pub margin: f32,
}

impl Scorer<'_> {
    #[inline(always)]
    fn scores(self, lanes: impl Lanes, group: &[u8]) -> [f32; LANES] {
        let Table { nibbles, step, offset } = self.table;
        let (codes, words) = self.layout.split(group);
        let sums = lanes.look_up(codes, nibbles);
        let mut scores = [0.0; LANES];
        for lane in 0..LANES {
            scores[lane] = sums[lane].into();
        }
        if let [constants, slopes, _] = words {
            let [constants, slopes]: [[f32; LANES]; 2] = bytemuck::cast([*constants, *slopes]);
            for lane in 0..LANES {
                let value = scores[lane] * step + (offset + self.margin);
                scores[lane] = self.base + constants[lane] - slopes[lane] * value;
            }
        }
        scores
    }

    /// The scores of one group.
    pub fn of_group(self, group: &[u8]) -> [f32; LANES] {
        struct Scores<'a>(Scorer<'a>, &'a [u8]);

        impl WithLanes for Scores<'_> {
            type Output = [f32; LANES];

            #[inline(always)]
            fn run(self, lanes: impl Lanes) -> Self::Output {
                self.0.scores(lanes, self.1)
            }
        }

        simd::dispatch_lanes(Scores(self, group))
    }

    /// Calls `pass` with the score and the row of each slot of `run` that scores at most `bound`.
    /// Meanwhile it fetches `ahead` from memory.
    pub fn sift(self, run: &Run, bound: f32, ahead: &[u8], pass: impl FnMut(f32, u32)) {
        struct Sift<'a, Pass>(Scorer<'a>, &'a Run<'a>, f32, &'a [u8], Pass);

        impl<Pass: FnMut(f32, u32)> WithLanes for Sift<'_, Pass> {
            type Output = ();

            #[inline(always)]
            fn run(self, lanes: impl Lanes) {
                let Self(scorer, run, bound, mut ahead, mut pass) = self;
                let width = scorer.layout.group_bytes();
                let stride = (ahead.len() * width / run.groups.len()).next_multiple_of(64);
                for (number, group) in run.groups.chunks_exact(width).enumerate() {
                    simd::prefetch(ahead.split_off(..stride.min(ahead.len())).unwrap_or_default());
                    let scores = scorer.scores(lanes, group);
                    for lane in ones(lanes.at_most(scores, bound)) {
                        if run.slots.contains(&(LANES * number + lane)) {
                            pass(scores[lane], Layout::row(group, lane));
                        }
                    }
                }
            }
        }

        simd::dispatch_lanes(Sift(self, run, bound, ahead, pass));
    }
}
