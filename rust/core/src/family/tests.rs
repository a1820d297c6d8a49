//! The collision laws are tested from Python, where they are written down.

use bytemuck::cast_slice;
use rand::RngExt;

use super::*;
use crate::math::random::stream;
use crate::simd::on_every_arch;

const DIM: usize = 38;
const SPECS: [Spec; 9] = [
    Spec::BitSampling,
    Spec::Hyperplanes,
    Spec::Stable { p: 2.0 },
    Spec::Stable { p: 1.3 },
    Spec::Grid,
    Spec::Unary { maximum: 1 },
    Spec::Thresholds,
    Spec::TabulationMinhash,
    Spec::PolynomialMinhash { independence: 4 },
];

/// Hashes one row whose bytes are a valid item of every kind.
fn values(family: &dyn Family, draws: Range<usize>) -> Vec<u32> {
    let mut random = stream(0, "row");
    let row: Vec<f32> = (0..DIM).map(|_| random.random()).collect();
    let mut out = vec![0; draws.len()];
    family.hash(&[cast_slice(&row)], draws, &mut out);
    out
}

#[test]
fn values_depend_on_neither_the_instruction_set_nor_the_range_asked_for() {
    for spec in SPECS {
        let family = spec.draw(DIM, &[2.0; 100], &[], &mut Arrays::fresh(7)).unwrap();
        let all = values(&*family, 0..100);
        assert!(all.iter().any(|&value| value != all[0]), "{spec:?}");
        for part in on_every_arch(|| values(&*family, 13..77)) {
            assert_eq!(part, all[13..77], "{spec:?}");
        }
    }
}

#[test]
fn stored_arrays_give_the_same_functions_without_the_seed() {
    for spec in SPECS {
        let mut fresh = Arrays::fresh(7);
        let drawn = spec.draw(DIM, &[2.0; 50], &[], &mut fresh).unwrap();
        let made = fresh.into_made();
        let find = |name: &str| Ok(made.get(name).map(Vec::as_slice));
        let loaded = spec.draw(DIM, &[2.0; 50], &[], &mut Arrays::Stored(&find)).unwrap();
        assert_eq!(values(&*loaded, 0..50), values(&*drawn, 0..50), "{spec:?}");
        assert!(spec.draw(DIM, &[2.0; 500], &[], &mut Arrays::Stored(&find)).is_err());
    }
}
