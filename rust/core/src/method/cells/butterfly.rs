//! A rotation that takes time in proportion to `bits · log bits`.
//!
//! Each *stage* pairs the coordinates of the two halves of a vector, and interleaves their sums and
//! differences. For a power of two, `log bits` stages are the Walsh–Hadamard transform, but a stage
//! is orthogonal for any even length. Random signs keep any input from staying concentrated.
//!
//! It is not uniformly random, so nothing is proven about it, and it serves only measured searches.

use rand::RngExt;

use crate::math::random::Arrays;
use crate::runtime::Result;
use crate::simd;

pub struct Butterfly {
    dim: usize,
    /// ±1 for each coordinate of the second half.
    signs: Vec<f32>,
}

impl Butterfly {
    /// From `dim` coordinates into `bits` of them, a multiple of 32.
    pub fn new(dim: usize, bits: usize, arrays: &mut Arrays) -> Result<Self> {
        let flips = arrays.draw("flips", bits / 2, |random| u8::from(random.random::<bool>()))?;
        Ok(Self { dim, signs: flips.iter().map(|&it| if it == 0 { 1.0 } else { -1.0 }).collect() })
    }

    pub fn bits(&self) -> usize {
        2 * self.signs.len()
    }

    /// The images of `points`, row after row.
    pub fn of_points(&self, points: &[f32]) -> Vec<f32> {
        let (bits, pairs) = (self.bits(), self.bits().ilog2());
        let mut images = vec![0.0; (points.len() / self.dim + 1) * bits];
        let (spare, scale) = (images.len() - bits, 0.5_f32.powi(pairs as i32));
        let (outs, between) = images.split_at_mut(spare);
        simd::vectorised(
            #[inline(always)]
            || {
                for (image, point) in outs.chunks_exact_mut(bits).zip(points.chunks(self.dim)) {
                    image.iter_mut().zip(point).for_each(|(out, value)| *out = value * scale);
                    for _ in 0..pairs {
                        self.stage(image, between);
                        self.stage(between, image);
                    }
                }
            },
        );
        images.truncate(spare);
        images
    }

    /// Lengthens by √2.
    #[inline(always)]
    fn stage(&self, from: &[f32], to: &mut [f32]) {
        let (first, second) = from.split_at(self.signs.len());
        let inputs = first.iter().zip(second).zip(&self.signs);
        for (out, ((a, b), sign)) in to.as_chunks_mut().0.iter_mut().zip(inputs) {
            *out = [a + b * sign, a - b * sign];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::exact_sum;

    #[test]
    fn inner_products_are_kept_and_plain_vectors_are_spread() {
        for (dim, bits) in [(64, 128), (100, 192), (256, 256), (384, 384), (784, 800)] {
            let butterfly = Butterfly::new(dim, bits, &mut Arrays::fresh(1)).unwrap();
            let patterns: [fn(usize) -> f32; 5] = [
                |at| f32::from(at == 0),
                |at| f32::from(at == 63),
                |_| 1.0,
                |at| f32::from(at % 2 == 0),
                |at| 1.0 / (1 + at) as f32,
            ];
            let points = patterns.map(|pattern| (0..dim).map(pattern).collect::<Vec<_>>());
            for (a, b) in points.iter().zip(points.iter().cycle().skip(1)) {
                let (image, other) = (butterfly.of_points(a), butterfly.of_points(b));
                let product = |a, b| exact_sum(a, b, |a, b| a * b);
                assert!((product(&image, &other) - product(a, b)).abs() < 1e-4);
                // It is 0.8 for normal coordinates.
                let sum = exact_sum(&image, &image, |value, _| value.abs());
                assert!(sum / (product(a, a) * bits as f64).sqrt() > 0.7);
            }
        }
    }
}
