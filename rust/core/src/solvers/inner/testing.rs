//! Arcs with linear costs, on which steps can be worked out by hand.

use crate::cost::Delay;
use crate::master::Probe;
use crate::problem::{Class, Ends, Model, Problem, Table};
use crate::solvers::context::{Context, Signals};

/// Runs `work` on arcs that are given as their cost, slope and flow.
pub fn on_linear_arcs<R>(arcs: &[(f64, f64, f64)], work: impl FnOnce(&mut Probe) -> R) -> R {
    let delay = |&(cost, slope, flow): &(f64, f64, f64)| {
        let free = cost - slope * flow;
        Delay::bpr(free, free, slope, 1.0)
    };
    let zeros = vec![0.0; arcs.len()];
    let class = Class {
        pce: 1.0,
        fixed_cost: &zeros,
        trips: Table::Rows {
            origin: Ends::Nodes(&[0]),
            destination: Ends::Nodes(&[1]),
            demand: &[1.0],
        },
    };
    let model = Model {
        node_count: 2,
        tail: &vec![0; arcs.len()],
        head: &vec![1; arcs.len()],
        delay: arcs.iter().map(delay).collect(),
        preload: &zeros,
        classes: vec![class],
        ..Model::default()
    };
    let (problem, signals) = (Problem::new(&model, None).unwrap(), Signals::default());
    let mut context = Context::new(&problem, &signals);
    context.set_flows(vec![arcs.iter().map(|arc| arc.2).collect()]);
    work(&mut Probe::new(&problem.costs, &mut context.arcs))
}

pub use crate::testing::assert_close;
