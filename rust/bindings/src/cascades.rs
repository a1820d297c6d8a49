//! Graphs, and cascades on them.

use nearhash_core::cascades::{self, Experiment, Model};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::host::{detached, run};

type Array<'py, T> = Bound<'py, PyArray1<T>>;
/// The fields of a [`Model`] in order, the number of runs and the seed.
type Setup = ((f64, bool, bool, f64), usize, u64);

#[pyclass(frozen, module = "nearhash._core")]
pub struct Graph(cascades::Graph);

#[pymethods]
impl Graph {
    #[new]
    fn new(
        py: Python,
        nodes: u32,
        sources: PyReadonlyArray1<u32>,
        targets: PyReadonlyArray1<u32>,
    ) -> PyResult<Self> {
        let (sources, targets) = (sources.as_slice()?, targets.as_slice()?);
        detached(py, || cascades::Graph::new(nodes, sources, targets).map(Self))
    }

    fn __len__(&self) -> usize {
        self.0.edges()
    }

    /// The sources and the targets.
    fn edges<'py>(&self, py: Python<'py>) -> (Array<'py, u32>, Array<'py, u32>) {
        let of = |node| self.0.followers(node).iter().map(move |&follower| (node, follower));
        let (sources, targets): (Vec<_>, Vec<_>) = (0..self.0.nodes() as u32).flat_map(of).unzip();
        (sources.into_pyarray(py), targets.into_pyarray(py))
    }

    fn layers<'py>(
        &self,
        py: Python<'py>,
        origin: u32,
        depth: usize,
    ) -> PyResult<Vec<Array<'py, u32>>> {
        let layers = run(py, 1, None, |workers, _| {
            self.0.layers(origin, depth, &|| workers.report("walking", 0, 1))
        })?;
        Ok(layers.into_iter().map(|layer| layer.into_pyarray(py)).collect())
    }

    fn sizes<'py>(
        &self,
        py: Python<'py>,
        setup: Setup,
        origin: Option<u32>,
        cap: usize,
        threads: usize,
    ) -> PyResult<Array<'py, i64>> {
        let experiment = self.experiment(setup);
        let sizes = run(py, threads, None, |workers, _| experiment.sizes(origin, cap, workers))?;
        Ok(sizes.into_pyarray(py))
    }

    fn counts<'py>(
        &self,
        py: Python<'py>,
        setup: Setup,
        origin: u32,
        threads: usize,
    ) -> PyResult<(Array<'py, u32>, Array<'py, u64>)> {
        let experiment = self.experiment(setup);
        let counts = run(py, threads, None, |workers, _| experiment.counts(origin, workers))?;
        let (nodes, counts): (Vec<_>, Vec<_>) = counts.into_iter().unzip();
        Ok((nodes.into_pyarray(py), counts.into_pyarray(py)))
    }
}

impl Graph {
    fn experiment(&self, ((p, decays, per_edge, rate), runs, seed): Setup) -> Experiment<'_> {
        Experiment { graph: &self.0, model: Model { p, decays, per_edge, rate }, runs, seed }
    }
}
