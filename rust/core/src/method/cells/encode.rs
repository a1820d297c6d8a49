//! Makes the slots of rows.

use super::Cells;
use super::layout::Slots;
use crate::math::{exact_sum, squared_norm};
use crate::simd::{self, LANES, Lanes, WithLanes};

/// That a row is to have a slot in a bucket. These sort by the bucket.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member(u64);

impl Member {
    pub fn new(bucket: u32, row: u32) -> Self {
        Self(u64::from(bucket) << 32 | u64::from(row))
    }

    pub fn bucket(self) -> usize {
        (self.0 >> 32) as usize
    }

    pub fn row(self) -> u32 {
        self.0 as u32
    }
}

/// The slots of some members end to end, and likewise their projections.
#[derive(Default)]
pub struct Encoded {
    pub slots: Vec<u8>,
    pub projections: Vec<u8>,
    /// The length and the sine of each residual.
    pub bounds: Vec<[f32; 2]>,
}

/// The factors of a code, as the comment of [`super`] has them, and its sine.
#[derive(Default)]
pub struct Sketch {
    pub constant: f32,
    pub slope: f32,
    pub sine: f32,
}

impl Sketch {
    /// Appends to `code` the signs of the `image` of a residual with this squared norm. Its centroid
    /// has the image `centroid`, unless it is the origin.
    pub fn new(squared: f64, image: &[f32], centroid: Option<&[f32]>, code: &mut Vec<u8>) -> Self {
        struct Signs<'a>(&'a [f32], Option<&'a [f32]>, &'a mut Vec<u8>);

        impl WithLanes for Signs<'_> {
            type Output = [f64; 2];

            #[inline(always)]
            fn run(self, lanes: impl Lanes) -> [f64; 2] {
                let Self(image, centroid, code) = self;
                for &values in image.as_chunks::<LANES>().0 {
                    code.extend((!lanes.at_most(values, 0.0)).reverse_bits().to_be_bytes());
                }
                let offset = match centroid {
                    Some(it) => exact_sum(image, it, |sign, x| if sign > 0.0 { x } else { -x }),
                    None => 0.0,
                };
                [exact_sum(image, image, |x, _| x.abs()), offset]
            }
        }

        let [sum, offset] = simd::dispatch_lanes(Signs(image, centroid, code));
        // A shorter residual is lost in the rounding that every score allows for.
        if squared <= 1e-30 {
            return Self::default();
        }
        let (slope, cosine_squared) =
            (2.0 * squared / sum, sum * sum / (squared * image.len() as f64));
        Self {
            constant: (squared + slope * offset) as f32,
            slope: slope as f32,
            sine: (1.0 - cosine_squared).max(0.0).sqrt() as f32,
        }
    }
}

impl Cells {
    /// A slot for each of `members`, whose rows hold `items`.
    pub(super) fn encode(&self, slots: Slots, members: &[Member], items: &[&[u8]]) -> Encoded {
        let mut out = Encoded::default();
        let (dim, bits, centres) = (self.space.dim(), 8 * self.layout.code_bytes, &self.centres);
        let mut residuals = self.space.points(items);
        for (residual, member) in residuals.chunks_exact_mut(dim).zip(members) {
            let centroid = centres.centroids.get(member.bucket());
            residual.iter_mut().zip(centroid).for_each(|(value, centre)| *value -= centre);
        }
        let rotated = self.rotated(slots, &residuals);
        let projected = self.axes(slots).map(|axes| (axes, axes.of_residuals(&residuals)));
        for (at, member) in members.iter().enumerate() {
            let (bucket, row) = (member.bucket(), member.row().to_le_bytes());
            let (squared, mut sine) = (squared_norm(&residuals[at * dim..][..dim]), 0.0);
            if let Some((images, centroids)) = &rotated {
                let centroid = Some(&centroids[bucket * bits..][..bits]);
                let centroid = centroid.filter(|_| !centres.is_dot && !centres.is_origin(bucket));
                let sketch =
                    Sketch::new(squared, &images[at * bits..][..bits], centroid, &mut out.slots);
                let constant = if centres.is_dot { 0.0 } else { sketch.constant };
                out.slots.extend([constant, sketch.slope].map(f32::to_le_bytes).as_flattened());
                sine = sketch.sine;
            } else {
                out.slots.extend(items[at]);
                out.slots.resize(out.slots.len() + self.layout.code_bytes - items[at].len(), 0);
            }
            out.slots.extend(row);
            out.bounds.push([squared.sqrt() as f32, sine]);
            if let Some((axes, images)) = &projected {
                let centroid = Some(axes.of_centroid(&centres.centroids, bucket));
                let image = &images[at * axes.len()..][..axes.len()];
                axes.encode(
                    squared,
                    image,
                    centroid.filter(|_| !centres.is_dot),
                    &mut out.projections,
                );
                out.projections.extend(row);
            }
        }
        out
    }

    /// The images of `residuals` and those of the centroids, unless the items are bit codes.
    fn rotated(&self, slots: Slots, residuals: &[f32]) -> Option<(Vec<f32>, &[f32])> {
        if let Some(fast) = self.fast.as_ref().filter(|_| slots == Slots::Fast) {
            return Some((
                fast.butterfly.of_points(residuals),
                fast.rotated_centroids(&self.centres),
            ));
        }
        let rotation = self.rotation.as_ref()?;
        let centroids = || rotation.of_points(self.centres.centroids.values());
        Some((rotation.of_points(residuals), self.rotated_centroids.get_or_init(centroids)))
    }
}
