//! Keeps a plan's graph up with its buckets.

use super::budget::{Budget, FEW_ROWS};
use crate::index::Transaction;
use crate::method::Method;
use crate::runtime::{Result, Workers, mendable};
use crate::store::{State, Writer};

/// Later nodes and those of removed rows slow a walk. The graph is merged once there is one such for so
/// many ordered nodes.
const ORDERED_A_STRAY: usize = 8;
/// A query scans the waiting nodes, and connecting them rewrites the reverse edges. Both stay cheap if
/// they wait until the square of their number is so many times that of all nodes.
const WAITING_SQUARED: usize = 2;

/// Which of the waiting nodes get their edges.
#[derive(Clone, Copy)]
pub enum Connect {
    WhenMany,
    All,
    UpTo(usize),
}

pub fn is_merge_due(state: &State) -> bool {
    state.buckets.graph.is_some_and(|graph| {
        let nodes = graph.rows.len() + state.len().saturating_sub(graph.end) as usize;
        let strays = [graph.ordered, state.live()].map(|it| nodes.saturating_sub(it as usize));
        strays[0] + strays[1] >= (graph.ordered as usize / ORDERED_A_STRAY).max(FEW_ROWS as usize)
    })
}

/// Builds the graph of all rows in the buckets, if `method` has one.
pub fn build_at_once(method: &dyn Method, writer: &mut Writer, workers: Workers) -> Result<()> {
    let Some(plan) = method.graph() else { return Ok(()) };
    writer.drop_graph()?;
    let members = method.graph_members(&writer.snapshot()?)?;
    plan.build(writer, members, workers)
}

impl Transaction {
    pub(super) fn insert(&self, connect: Connect, budget: Budget, workers: Workers) -> Result<()> {
        self.with_method(budget, |method, writer, _| {
            let Some(plan) = method.graph() else { return Ok(()) };
            if budget.covers_all() && is_merge_due(&writer.state) {
                return build_at_once(method, writer, workers);
            }
            let graph = plan.add_nodes(writer, workers).map_err(mendable)?;
            let are_few = graph.waiting().pow(2) < WAITING_SQUARED * graph.rows.len();
            let most = match connect {
                Connect::WhenMany if are_few => 0,
                Connect::WhenMany | Connect::All => graph.waiting(),
                Connect::UpTo(most) => most,
            };
            plan.connect(writer, most, workers).map_err(mendable)
        })
    }

    /// A step toward the next graph, which then takes over.
    pub(super) fn graph_step(&self, budget: Budget, workers: Workers) -> Result<()> {
        if self.inspect(|it| {
            it.state.buckets.graph.is_some() && it.state.buckets.next_graph.is_none()
        })? {
            self.insert(Connect::All, budget, workers)?;
            if !self.inspect(|writer| is_merge_due(&writer.state))? {
                return Ok(());
            }
        }
        self.with_method(budget, |method, writer, _| {
            let Some(plan) = method.graph() else { return Ok(()) };
            let members = |writer: &mut Writer| method.graph_members(&writer.snapshot()?);
            plan.step(writer, members, budget.rows(), workers).map_err(mendable)
        })
    }

    /// Takes a step toward a first graph that has all rows of the buckets. Returns whether there was
    /// little or nothing left to do.
    pub(super) fn catch_up(&self, budget: Budget, workers: Workers) -> Result<bool> {
        let graph = || self.inspect(|writer| writer.state.buckets.graph);
        if self.read(|reader| reader.method())?.is_none_or(|it| it.graph().is_none()) {
            return Ok(true);
        } else if graph()?.is_none() {
            return self.graph_step(budget, workers).map(|()| false);
        }
        self.insert(Connect::UpTo(budget.rows()), budget, workers)?;
        Ok(graph()?.is_some_and(|it| it.waiting() == 0))
    }
}
