//! Space-filling curves. Arrays are contiguous and flat.

use nearhash_core::tools::curves;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::arrays::{Array, array};
use crate::errors::to_python;
use crate::host::run;

#[pyclass(frozen, module = "nearhash._core")]
pub struct Curve(curves::Curve);

#[pymethods]
impl Curve {
    #[new]
    #[pyo3(signature = (*, is_hilbert, dim, bits))]
    fn new(is_hilbert: bool, dim: usize, bits: usize) -> PyResult<Self> {
        curves::Curve::new(is_hilbert, dim, bits).map(Self).map_err(to_python)
    }

    fn encode(&self, points: PyReadonlyArray1<u32>, threads: usize) -> PyResult<Array<u64>> {
        let (py, points) = (points.py(), points.as_slice()?);
        Ok(array(py, run(py, threads, None, |workers, _| self.0.encode(points, workers))?))
    }

    fn decode(&self, keys: PyReadonlyArray1<u64>, threads: usize) -> PyResult<Array<u32>> {
        let (py, keys) = (keys.py(), keys.as_slice()?);
        Ok(array(py, run(py, threads, None, |workers, _| self.0.decode(keys, workers))?))
    }
}
