//! Proposes edges without a search: a node's nearest few in each of its nearest buckets.
//!
//! Both steps are products of small matrices, in which 16 *guests* at a time meet all of some *hosts*.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::cast_slice;

use super::codes::{Code, Target, step_of, word};
use super::nodes::{NONE, Nodes};
use crate::runtime::{CancelCheck, Result};
use crate::simd::{self, LANES, Lanes, Quads, Span, WithLanes};

/// A node takes so many nodes from its own bucket, and so many from each of so many nearest ones.
const OWN: usize = 16;
const EACH: usize = 4;
const BUCKETS: usize = 12;
pub const PROPOSALS: usize = OWN + EACH * BUCKETS;
/// Only so many nodes of a bucket are proposed, which bounds the time where k-means has failed.
const MOST_HOSTS: usize = 4096;

/// Some codes, unpacked to be met by many guests.
#[derive(Default)]
pub struct Hosts {
    numbers: Vec<u32>,
    /// One for each line, and zeros up to a multiple of four hosts.
    spans: Vec<Span>,
    /// The scale, offset and base of each as a [`Target`].
    factors: Vec<[f32; 3]>,
    target: Target,
}

impl Hosts {
    /// Of equal codes in a row, it takes the first.
    pub fn set(&mut self, first: u32, codes: &[&Code], most: usize) {
        let Self { numbers, spans, factors, target } = self;
        numbers.clear();
        spans.clear();
        factors.clear();
        simd::vectorised(
            #[inline(always)]
            || {
                for at in
                    (0..codes.len()).filter(|&at| at == 0 || codes[at] != codes[at - 1]).take(most)
                {
                    target.set_to_code(codes[at]);
                    let lines: &[[[i8; 4]; Span::QUADS]] = cast_slice(target.flat_weights());
                    spans.extend(lines.iter().map(|&quads| Span { quads, starts: [0; 2] }));
                    factors.push([target.scale, target.offset, target.base]);
                    numbers.push(first + at as u32);
                }
            },
        );
        let (padded, lines) =
            (numbers.len().next_multiple_of(4), codes.first().map_or(0, |it| it.len()));
        spans.resize(padded * lines, Span { quads: [[0; 4]; Span::QUADS], starts: [0; 2] });
        factors.resize(padded, [0.0, 0.0, f32::MAX]);
    }

    /// The `N` nearest to each of `guests`, in order.
    fn nearest<const N: usize>(&self, guests: &[&Code]) -> Vec<[u32; N]> {
        simd::dispatch_lanes(Nearest(self, guests))
    }
}

struct Nearest<'a, const N: usize>(&'a Hosts, &'a [&'a Code]);

impl<const N: usize> WithLanes for Nearest<'_, N> {
    type Output = Vec<[u32; N]>;

    #[inline(always)]
    fn run(self, lanes: impl Lanes) -> Self::Output {
        let Self(Hosts { numbers, spans, factors, .. }, guests) = self;
        let (lines, mut nearest) =
            (guests.first().map_or(1, |it| it.len()), Vec::with_capacity(guests.len()));
        let mut panel: Vec<Quads> = vec![[[0; 4]; LANES]; lines * Span::QUADS];
        // A key is the bits of a score, with the position of the host in the lowest.
        let mask = factors.len().next_power_of_two() as i32 - 1;
        for guests in guests.chunks(LANES) {
            let (mut steps, mut constants) = ([0.0; LANES], [0.0; LANES]);
            for (lane, code) in guests.iter().enumerate() {
                (steps[lane], constants[lane]) = (step_of(word(code)), f32::from_bits(word(code)));
                for (quads, line) in
                    panel.as_chunks_mut::<{ Span::QUADS }>().0.iter_mut().zip(*code)
                {
                    for (at, &bytes) in line.as_chunks::<4>().0.iter().enumerate() {
                        let digits = u32::from_le_bytes(bytes);
                        quads[at][lane] = (digits & 0x0f0f_0f0f).to_le_bytes();
                        quads[LANES + at][lane] = (digits >> 4 & 0x0f0f_0f0f).to_le_bytes();
                    }
                }
            }
            let mut best = [[i32::MAX; LANES]; N];
            let fours = spans.chunks_exact(4 * lines).zip(factors.as_chunks::<4>().0);
            for (first, (spans, factors)) in (0..).step_by(4).zip(fours) {
                let products = lanes.multiply_bytes(&panel, from_fn(|at| &spans[at * lines..]));
                for (host, (products, &[scale, offset, base])) in
                    (first..).zip(products.iter().zip(factors))
                {
                    let mut keys = [0; LANES];
                    for lane in 0..LANES {
                        let along = (products[lane] as f32 - offset) * (scale * steps[lane]);
                        keys[lane] =
                            (base + constants[lane] - along).to_bits() as i32 & !mask | host;
                    }
                    lanes.insert(&mut best, keys);
                }
            }
            let number =
                |key: i32| numbers.get((key & mask) as usize).copied().filter(|_| key < i32::MAX);
            nearest.extend(
                (0..guests.len()).map(|lane| best.map(|keys| number(keys[lane]).unwrap_or(NONE))),
            );
        }
        nearest
    }
}

/// The proposals of each node of `range`, padded with [`NONE`]. `centres` are those of all buckets.
pub fn propose(
    nodes: &Nodes,
    centres: &Hosts,
    range: Range<u32>,
    check_cancel: CancelCheck,
) -> Result<Vec<[u32; PROPOSALS]>> {
    let (mut codes, mut proposals) = (Vec::new(), vec![[NONE; PROPOSALS]; range.len()]);
    nodes.codes.extend(range.clone(), &mut codes)?;
    // For each bucket, its guests among the nodes, and how near it is for them.
    let mut guests = vec![Vec::new(); nodes.buckets.len() as usize];
    for (at, buckets) in (0_u32..).zip(centres.nearest::<BUCKETS>(&codes)) {
        for (rank, bucket) in buckets.into_iter().enumerate().filter(|&(_, it)| it != NONE) {
            guests[bucket as usize].push((at, rank as u8));
        }
    }
    let (mut hosts, mut listed) = (Hosts::default(), Vec::new());
    for (bucket, mut guests) in (0..).zip(guests) {
        let members = nodes.buckets.members(bucket)?;
        let own = |node: u32| (node.clamp(range.start, range.end) - range.start) as usize;
        let own = own(members.start)..own(members.end);
        guests.retain(|&(at, _)| !own.contains(&(at as usize)));
        if guests.is_empty() && own.is_empty() {
            continue;
        }
        check_cancel()?;
        listed.clear();
        nodes.codes.extend(members.clone(), &mut listed)?;
        hosts.set(members.start, &listed, MOST_HOSTS);
        for (at, nearest) in own.clone().zip(hosts.nearest::<OWN>(&codes[own])) {
            proposals[at][..OWN].copy_from_slice(&nearest);
        }
        listed.clear();
        listed.extend(guests.iter().map(|&(at, _)| codes[at as usize]));
        for (&(at, rank), nearest) in guests.iter().zip(hosts.nearest::<EACH>(&listed)) {
            proposals[at as usize][OWN + EACH * usize::from(rank)..][..EACH]
                .copy_from_slice(&nearest);
        }
    }
    Ok(proposals)
}
