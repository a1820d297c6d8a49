//! Vectors: a table is a bounded linear map and a grid on its image.
//!
//! The rows of the matrix form `stages`, each of `blocks` with `width` rows. In every stage, some
//! block maps any two items within a radius to points within `stretch` times that radius, as a
//! whole or coordinate by coordinate. There is a table for each choice of one block a stage.
//!
//! The cells that a neighbourhood meets are gone through by the query, or if the plan is `eager` by
//! the writer. A row so far out that rounding leaves its cells in doubt is posted in a last table, which
//! every query reads.

use std::ops::Range;

use serde::Deserialize;

use super::Cover;
use super::collector::CandidateCollector;
use super::lattice::Lattice;
use crate::family::RowLaw;
use crate::math::basis::{isometry, principal_axes};
use crate::math::linalg::{inner_products, subtract_combinations};
use crate::math::random::{Arrays, Generator};
use crate::method::DataShape;
use crate::method::postings::{Posted, PostingKeys, Postings};
use crate::metric::{Metric, Space};
use crate::runtime::{Result, Workers, corrupt};

const MOST_TABLES: usize = 1 << 16;
const MOST_NUMBERS: usize = 1 << 26;
/// In cells.
const MOST_EAGER_ROUNDING: f64 = 1e-3;

#[derive(Deserialize)]
pub struct Plan {
    map: Map,
    stages: u8,
    blocks: u16,
    width: u8,
    is_ball: bool,
    /// Under cosine, this applies to the chord.
    stretch: f64,
    side: f64,
    /// Of a digit.
    bits: u8,
    /// About how many cells a row is posted in, if the writer goes through them.
    eager: Option<usize>,
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Map {
    Independent {
        rows: RowLaw,
    },
    /// Each stage is a random isometry, cut into blocks of `k` rows and scaled by the root of their
    /// number. If `is_hashed`, a block is replaced by random unit combinations of its rows.
    Rotation {
        k: u16,
        is_hashed: bool,
    },
    Principal,
    Coordinates {
        positions: Vec<usize>,
    },
}

impl Plan {
    fn rows(&self) -> usize {
        usize::from(self.stages) * usize::from(self.blocks) * usize::from(self.width)
    }

    /// Whether the map gives as many rows as the plan has.
    fn fits(&self, dim: usize) -> bool {
        let (width, is_one_table) =
            (usize::from(self.width), self.rows() == usize::from(self.width));
        match &self.map {
            Map::Independent { .. } => true,
            Map::Principal => is_one_table && width <= dim,
            Map::Coordinates { positions } => is_one_table && positions.len() == width,
            &Map::Rotation { k, is_hashed } => {
                let k = usize::from(k);
                (1..=dim).contains(&k)
                    && dim.div_ceil(k) == usize::from(self.blocks)
                    && (is_hashed || k == width)
            }
        }
    }

    fn matrix(
        &self,
        space: &Space,
        data: DataShape,
        random: &mut Generator,
        workers: Workers,
    ) -> Result<Vec<f32>> {
        let (dim, blocks, width) = (data.dim, usize::from(self.blocks), usize::from(self.width));
        match &self.map {
            Map::Independent { rows } => rows.draw(self.rows(), dim, random, workers),
            Map::Principal => {
                principal_axes(space.points(data.sample), dim, width, random, workers)
            }
            Map::Coordinates { positions } => {
                let axis = |&position: &usize| (0..dim).map(move |at| f32::from(at == position));
                Ok(positions.iter().flat_map(axis).collect())
            }
            &Map::Rotation { k, is_hashed } => {
                let (k, mut matrix) = (usize::from(k), Vec::new());
                for _ in 0..self.stages {
                    for block in isometry(dim, blocks * k, random, workers)?.chunks(k * dim) {
                        let start = matrix.len();
                        if is_hashed {
                            matrix.resize(start + width * dim, 0.0);
                            let weights = RowLaw::Sphere.draw(width, k, random, workers)?;
                            subtract_combinations(&weights, block, dim, &mut matrix[start..]);
                        } else {
                            matrix.extend(block);
                        }
                    }
                }
                Ok(matrix.into_iter().map(|value| value * (blocks as f32).sqrt()).collect())
            }
        }
    }
}

pub struct Grid {
    plan: Plan,
    radius: f64,
    is_cosine: bool,
    space: Space,
    /// It maps points to positions in cells, in `f64` so that a radius can be a billionth of the
    /// data's spread.
    matrix: Vec<f64>,
    /// The largest norm of its rows.
    longest: f64,
    lattice: Lattice,
    /// Without the table of rows whose cells are in doubt.
    tables: usize,
}

impl Grid {
    pub fn new(
        plan: Plan,
        radius: f64,
        data: DataShape,
        arrays: &mut Arrays,
        workers: Workers,
    ) -> Result<Self> {
        let (dim, digits) = (data.dim, usize::from(plan.stages) * usize::from(plan.width));
        let tables = usize::from(plan.blocks).saturating_pow(plan.stages.into());
        if !data.metric.is_dense()
            || !(1..=MOST_TABLES).contains(&tables)
            || !(1..=MOST_NUMBERS).contains(&plan.rows().saturating_mul(dim))
            || !(1..=32).contains(&plan.bits)
            || digits * usize::from(plan.bits) > 64
            || !plan.fits(dim)
        {
            return Err(corrupt!("its plan has an impossible grid"));
        }
        let space = Space::new(data.metric, dim, data.sample, arrays)?;
        let drawn = arrays
            .make("directions", plan.rows() * dim, |it| plan.matrix(&space, data, it, workers))?;
        let unit = plan.side * space.scale();
        let matrix: Vec<_> = drawn.into_iter().map(|value| f64::from(value) / unit).collect();
        let group = if plan.is_ball { plan.width.into() } else { 1 };
        let grid = Self {
            longest: matrix.chunks(dim).map(norm).fold(0.0, f64::max),
            lattice: Lattice { bits: plan.bits.into(), group },
            is_cosine: data.metric == Metric::Cosine,
            plan,
            radius,
            space,
            matrix,
            tables,
        };
        // So many cells meet the largest cube within a neighbourhood.
        let edge = 2.0 * grid.reach(&vec![0.0; dim], radius).0 / (group as f64).sqrt();
        let cells = (edge + 1.0).powi(digits as i32);
        if grid.plan.eager.is_some_and(|each| !(1.0..=2.0 * each as f64).contains(&cells)) {
            return Err(corrupt!("its plan has more cells than it says"));
        }
        Ok(grid)
    }

    /// How far apart, in cells, the images of two items within `radius` may be; and by how much
    /// rounding may move any coordinate of them, if one of the items is `point`.
    fn reach(&self, point: &[f64], radius: f64) -> (f64, f64) {
        let dim = point.len() as f64;
        let rounding = (dim + 8.0) * f64::EPSILON;
        let (radius, normalising) = if self.is_cosine {
            ((2.0 * radius + 4.0 * rounding).sqrt(), 1.0)
        } else {
            (radius, 0.0)
        };
        // The stored matrix has its norms only to single precision.
        let widening = 1.0 + 2.0 * (dim + 8.0).min(8192.0) * f64::from(f32::EPSILON);
        let size = norm(point) + self.space.scale() * (radius * dim.sqrt() + normalising);
        (
            widening * self.plan.stretch * radius / self.plan.side,
            2.0 * rounding * self.longest * size,
        )
    }

    /// The points of `items` and their positions under all rows, item after item.
    fn project(&self, items: &[&[u8]]) -> (Vec<f64>, Vec<f64>) {
        let points: Vec<_> = items.iter().flat_map(|item| self.space.unclamped(item)).collect();
        let mut images = vec![0.0; items.len() * self.plan.rows()];
        inner_products(&points, &self.matrix, self.space.dim(), &mut images);
        (points, images)
    }

    /// The coordinates of `image` that `table` uses.
    fn select(&self, image: &[f64], mut table: usize) -> Vec<f64> {
        let (blocks, width) = (usize::from(self.plan.blocks), usize::from(self.plan.width));
        let mut chosen = Vec::with_capacity(image.len() / blocks);
        for stage in image.chunks(blocks * width) {
            chosen.extend(&stage[table % blocks * width..][..width]);
            table /= blocks;
        }
        chosen
    }
}

fn norm(vector: &[f64]) -> f64 {
    let largest = vector.iter().fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most));
    largest * vector.iter().map(|value| (value / largest).powi(2)).sum::<f64>().sqrt()
}

impl PostingKeys for Grid {
    fn tables(&self) -> usize {
        self.tables + usize::from(self.plan.eager.is_some())
    }

    fn keys_each(&self, _: usize) -> usize {
        self.plan.eager.unwrap_or(1)
    }

    fn post(&self, items: &[&[u8]], tables: Range<usize>) -> Vec<Posted> {
        let (points, images) = self.project(items);
        let images = images.chunks(self.plan.rows());
        let reaches: Vec<_> =
            points.chunks(self.space.dim()).map(|point| self.reach(point, self.radius)).collect();
        let post = |table: usize| {
            if self.plan.eager.is_none() {
                let key = |image| self.lattice.key(&self.select(image, table));
                return Posted::one_each(images.clone().map(key).collect());
            }
            let mut posted = Posted::default();
            for (image, &(reach, rounding)) in images.clone().zip(&reaches) {
                match (table < self.tables, rounding <= MOST_EAGER_ROUNDING) {
                    (true, true) => {
                        let cells =
                            self.lattice.around(&self.select(image, table), reach, rounding);
                        cells.each_cell(&mut |key| posted.push(key));
                    }
                    (false, false) => posted.push(0),
                    _ => {}
                }
                posted.end_item();
            }
            posted
        };
        tables.map(post).collect()
    }
}

impl Cover for Grid {
    fn covers(&self, radius: f64) -> bool {
        // Under cosine a threshold and the radius that it stands for differ by a rounding.
        let rounding = if self.is_cosine { 2.0 * f64::EPSILON } else { 0.0 };
        radius <= if self.plan.eager.is_some() { self.radius + rounding } else { 1e100 }
    }

    fn gather(
        &self,
        query: &[u8],
        radius: f64,
        segments: &[Postings],
        collector: &mut CandidateCollector,
    ) -> Result<()> {
        let (point, image) = self.project(&[query]);
        let (reach, rounding) = self.reach(&point, radius);
        for table in 0..self.tables() {
            let position = self.select(&image, table);
            for segment in segments {
                let all = segment.table(table)?;
                if self.plan.eager.is_none() {
                    self.lattice
                        .around(&position, reach, rounding)
                        .walk(segment, all, collector)?;
                } else if table < self.tables {
                    let cell = collector.find(segment, all, [self.lattice.key(&position); 2])?;
                    collector.take(segment, cell, |_| true)?;
                } else {
                    collector.take(segment, all, |_| true)?;
                }
            }
        }
        Ok(())
    }
}
