//! The loop that scores slots with a query's lookup table.

use super::layout::{Layout, Run};
use super::table::LookupTable;
use crate::simd::{self, LANES, Lanes, WithLanes, ones};

/// Groups that are scored, without a branch, before those of their slots that pass are looked at.
const STRETCH: usize = 32;

/// Room for the scores of one stretch.
#[repr(align(64))]
pub struct Scratch([[f32; LANES]; STRETCH]);

impl Scratch {
    pub fn new() -> Self {
        Self([[0.0; LANES]; STRETCH])
    }
}

/// Scores the slots of one bucket for one query: `base + constant − slope · (value + margin)`, with
/// each slot's own factors. A slot without factors scores its value.
#[derive(Clone, Copy)]
pub struct Scorer<'a> {
    pub layout: Layout,
    pub table: &'a LookupTable,
    pub base: f32,
    pub margin: f32,
}

/// Which slots to report, and what to fetch from memory meanwhile.
pub struct SlotFilter<'a> {
    pub run: &'a Run<'a>,
    /// The highest score that passes.
    pub bound: f32,
    pub ahead: simd::Lines,
    /// Of `ahead`, for each group.
    pub lines: usize,
    pub scratch: &'a mut Scratch,
}

impl Scorer<'_> {
    #[inline(always)]
    fn scores(self, lanes: impl Lanes, group: &[u8]) -> [f32; LANES] {
        let LookupTable { nibbles, step, offset } = self.table;
        let (codes, words) = self.layout.split(group);
        let nibbles = &nibbles[..codes.len()];
        // Counts of bits are small, so many can be summed as bytes.
        let sums = if self.layout.has_factors {
            lanes.look_up::<1>(codes, nibbles)
        } else {
            lanes.look_up::<8>(codes, nibbles)
        };
        let mut scores = [0.0_f32; LANES];
        for lane in 0..LANES {
            scores[lane] = sums[lane].into();
        }
        if self.layout.has_factors {
            let [constants, slopes]: [[f32; LANES]; 2] = bytemuck::cast([words[0], words[1]]);
            for lane in 0..LANES {
                let value = scores[lane] * step + (offset + self.margin);
                scores[lane] = self.base + constants[lane] - slopes[lane] * value;
            }
        }
        scores
    }

    /// Sets `scores` to those of `groups`.
    pub fn score(self, groups: &[u8], scores: &mut [[f32; LANES]]) {
        struct Score<'a>(Scorer<'a>, &'a [u8], &'a mut [[f32; LANES]]);

        impl WithLanes for Score<'_> {
            type Output = ();

            #[inline(always)]
            fn run(self, lanes: impl Lanes) {
                let Self(scorer, groups, scores) = self;
                scorer.unrolled(
                    #[inline(always)]
                    |scorer| {
                        let groups = groups.chunks_exact(scorer.layout.group_bytes());
                        for (scores, group) in scores.iter_mut().zip(groups) {
                            *scores = scorer.scores(lanes, group);
                        }
                    },
                );
            }
        }

        simd::dispatch_lanes(Score(self, groups, scores));
    }

    /// Calls `pass` with the score and the row of each slot that passes `filter`.
    pub fn filter_slots(self, filter: SlotFilter, pass: impl FnMut(f32, u32)) {
        struct FilterSlots<'a, Pass>(Scorer<'a>, SlotFilter<'a>, Pass);

        impl<Pass: FnMut(f32, u32)> WithLanes for FilterSlots<'_, Pass> {
            type Output = ();

            #[inline(always)]
            fn run(self, lanes: impl Lanes) {
                let Self(scorer, SlotFilter { run, bound, mut ahead, lines, scratch }, mut pass) =
                    self;
                let width = scorer.layout.group_bytes();
                let (mut rest, mut first) = (run.groups, 0);
                while let Some(groups @ [_, ..]) = rest.split_off(..rest.len().min(STRETCH * width))
                {
                    let fetch = || ahead.prefetch(lines);
                    let masks = scorer.unrolled(
                        #[inline(always)]
                        |scorer| scorer.stretch(lanes, groups, bound, fetch, scratch),
                    );
                    for (word, mask) in masks.into_iter().enumerate() {
                        for slot in ones(mask).map(|bit| 64 * word + bit) {
                            if run.slots.contains(&(first + slot)) {
                                let group = &groups[slot / LANES * width..][..width];
                                let score = scratch.0[slot / LANES][slot % LANES];
                                pass(score, Layout::row(group, slot % LANES));
                            }
                        }
                    }
                    first += STRETCH * LANES;
                }
            }
        }

        simd::dispatch_lanes(FilterSlots(self, filter, pass));
    }

    /// Runs `work`, compiled apart for short codes, where a loop over them would cost much.
    #[inline(always)]
    fn unrolled<T>(self, work: impl FnOnce(Self) -> T) -> T {
        macro_rules! for_layouts {
            ($(($code_bytes:literal, $has_factors:literal)),*) => {
                match (self.layout.code_bytes, self.layout.has_factors) {
                    $(($code_bytes, $has_factors) => {
                        let layout = Layout { code_bytes: $code_bytes, has_factors: $has_factors };
                        work(Self { layout, ..self })
                    })*
                    _ => work(self),
                }
            };
        }
        for_layouts!((8, true), (16, true), (24, true), (32, true), (8, false), (32, false))
    }

    /// Scores up to a stretch of `groups` into `scratch`, and returns a bit for each slot that
    /// scores at most `bound`.
    #[inline(always)]
    fn stretch(
        self,
        lanes: impl Lanes,
        mut groups: &[u8],
        bound: f32,
        mut fetch: impl FnMut(),
        scratch: &mut Scratch,
    ) -> [u64; STRETCH / 4] {
        let mut masks = [[0; 2]; STRETCH];
        for (scores, mask) in scratch.0.iter_mut().zip(&mut masks) {
            let Some(group) = groups.split_off(..self.layout.group_bytes()) else { break };
            fetch();
            *scores = self.scores(lanes, group);
            *mask = lanes.at_most(*scores, bound).to_le_bytes();
        }
        bytemuck::cast::<_, [[u8; 8]; STRETCH / 4]>(masks).map(u64::from_le_bytes)
    }
}
