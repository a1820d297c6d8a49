//! Puts nodes in the order of their buckets, and buckets beside those like them. A walk then stays within
//! a few hundred pages.

use bytemuck::{Pod, Zeroable, cast_slice};

use super::STAGE;
use super::codes::{Code, Target, push_mean, word};
use crate::math::ranking::Scored;
use crate::runtime::{Result, Workers};
use crate::simd::{self, Lanes, Line, WithLanes};
use crate::store::{Centres, Graph, Writer};

/// A row, its bucket, and the group of that. Sorted, they are in the order of the nodes, but for that
/// within a bucket.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct Member {
    pub group: u16,
    pub bucket: u16,
    pub row: u32,
}

/// One bucket, from its most central node on. Equal codes stand together.
struct Bucket {
    centre: Vec<Line>,
    codes: Vec<Line>,
    rows: Vec<u32>,
}

impl Bucket {
    fn new(members: &[Member], codes: &[&Code]) -> Self {
        struct Scores<'a>(&'a Code, &'a [&'a Code]);

        impl WithLanes for Scores<'_> {
            type Output = Vec<f32>;

            #[inline(always)]
            fn run(self, lanes: impl Lanes) -> Vec<f32> {
                let (mut target, mut scores) = (Target::default(), Vec::new());
                target.set_to_code(self.0);
                target.score_all(lanes, self.1, &mut scores);
                scores
            }
        }

        let mut centre = Vec::new();
        push_mean(codes.iter().copied(), codes[0].len(), &mut centre);
        let scores = simd::dispatch_lanes(Scores(&centre, codes));
        let mut order: Vec<_> = (0..codes.len()).collect();
        order.sort_by_key(|&at| Scored::new(scores[at], word(codes[at])));
        Self {
            centre,
            codes: order.iter().flat_map(|&at| codes[at]).copied().collect(),
            rows: order.iter().map(|&at| members[at].row).collect(),
        }
    }
}

/// Appends the `members` of one group, which have these `codes`, to the ordered nodes of `graph`.
pub fn append_group(
    writer: &mut Writer,
    graph: &mut Graph,
    (members, codes): (&[Member], &[Line]),
    workers: Workers,
) -> Result<()> {
    if members.is_empty() {
        return Ok(());
    }
    let lines = codes.len() / members.len();
    let (codes, mut end): (Vec<_>, _) = (codes.chunks(lines).collect(), 0);
    let parts = members.chunk_by(|a, b| a.bucket == b.bucket).map(|members| {
        end += members.len();
        (members, &codes[end - members.len()..end])
    });
    let parts = parts.collect::<Vec<_>>().into_iter();
    let buckets = workers.map(STAGE, parts, |(members, codes)| Ok(Bucket::new(members, codes)))?;
    let mut centre = Vec::new();
    push_mean(buckets.iter().map(|it| &it.centre[..]), lines, &mut centre);
    let first = graph.buckets.starts.len() as u32;
    append_centres(writer, &mut graph.groups, &centre, &[first])?;
    let [mut centres, mut codes] = [Vec::new(), Vec::new()];
    let [mut starts, mut rows] = [Vec::new(), Vec::new()];
    for mut bucket in buckets {
        starts.push(graph.ordered + rows.len() as u32);
        centres.append(&mut bucket.centre);
        codes.append(&mut bucket.codes);
        rows.append(&mut bucket.rows);
    }
    append_centres(writer, &mut graph.buckets, &centres, &starts)?;
    graph.ordered += rows.len() as u32;
    append_nodes(writer, graph, &codes, &rows)
}

fn append_centres(
    writer: &mut Writer,
    to: &mut Centres,
    codes: &[Line],
    starts: &[u32],
) -> Result<()> {
    writer.append(&mut to.codes, codes.as_flattened())?;
    writer.append(&mut to.starts, cast_slice(starts))
}

pub fn append_nodes(
    writer: &mut Writer,
    graph: &mut Graph,
    codes: &[Line],
    rows: &[u32],
) -> Result<()> {
    writer.append(&mut graph.codes, codes.as_flattened())?;
    writer.append(&mut graph.rows, cast_slice(rows))
}
