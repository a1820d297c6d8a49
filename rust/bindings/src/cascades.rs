//! Graphs, and cascades on them.

use nearhash_core::tools::cascades::{self, Experiment, Model};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::arrays::{Array, array};
use crate::host::{detached, run};

/// A [`Model`], and how it is run.
#[pyclass(frozen, module = "nearhash._core")]
pub struct Simulation {
    model: Model,
    runs: usize,
    seed: u64,
}

#[pymethods]
impl Simulation {
    #[new]
    #[pyo3(signature = (*, p, decays, per_edge, rate, runs, seed))]
    fn new(p: f64, decays: bool, per_edge: bool, rate: f64, runs: usize, seed: u64) -> Self {
        Self { model: Model { p, decays, per_edge, rate }, runs, seed }
    }
}

#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Edges {
    sources: Array<u32>,
    targets: Array<u32>,
}

/// The nodes that some cascade reached, and how many did.
#[pyclass(frozen, get_all, module = "nearhash._core")]
pub struct Reached {
    nodes: Array<u32>,
    counts: Array<u64>,
}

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

    fn edges(&self, py: Python) -> Edges {
        let of = |node| self.0.followers(node).iter().map(move |&follower| (node, follower));
        let (sources, targets) = (0..self.0.nodes() as u32).flat_map(of).unzip();
        Edges { sources: array(py, sources), targets: array(py, targets) }
    }

    fn layers(&self, py: Python, origin: u32, depth: usize) -> PyResult<Vec<Array<u32>>> {
        let layers = run(py, 1, None, |workers, _| {
            self.0.layers(origin, depth, &|| workers.report("walking", 0, 1))
        })?;
        Ok(layers.into_iter().map(|layer| array(py, layer)).collect())
    }

    fn sizes(
        &self,
        py: Python,
        simulation: &Simulation,
        origin: Option<u32>,
        cap: usize,
        threads: usize,
    ) -> PyResult<Array<i64>> {
        let experiment = self.experiment(simulation);
        Ok(array(py, run(py, threads, None, |workers, _| experiment.sizes(origin, cap, workers))?))
    }

    fn reached(
        &self,
        py: Python,
        simulation: &Simulation,
        origin: u32,
        threads: usize,
    ) -> PyResult<Reached> {
        let experiment = self.experiment(simulation);
        let counts = run(py, threads, None, |workers, _| experiment.counts(origin, workers))?;
        let (nodes, counts) = counts.into_iter().unzip();
        Ok(Reached { nodes: array(py, nodes), counts: array(py, counts) })
    }
}

impl Graph {
    fn experiment(&self, &Simulation { model, runs, seed }: &Simulation) -> Experiment<'_> {
        Experiment { graph: &self.0, model, runs, seed }
    }
}
