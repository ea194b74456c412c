//! The flow-dependent cost of every arc, as the solvers see it.
//!
//! Preloads and the choice of objective end here: under the system optimum an arc's "cost" is its
//! marginal cost, and the same equilibrium algorithms apply. Costs and slopes are always finite.

use super::Delay;

/// Costs and slopes are capped here, so that a wild first loading cannot overflow a route's cost.
pub const LARGEST: f64 = 1e150;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Objective {
    /// No driver gains by changing route.
    #[default]
    User,
    /// The total cost of the assigned trips is least.
    System,
}

/// An arc's assigned flow, with its cost and the cost's derivative there.
#[derive(Clone, Copy, Debug, Default)]
pub struct ArcState {
    pub flow: f64,
    pub cost: f64,
    pub slope: f64,
}

#[derive(Clone, Debug)]
pub struct ArcCosts {
    pub delay: Vec<Delay>,
    pub preload: Vec<f64>,
    pub objective: Objective,
}

impl ArcCosts {
    /// The arc at an assigned flow. A flow that rounding has left below zero becomes zero.
    #[inline(always)]
    pub fn at(&self, arc: usize, flow: f64) -> ArcState {
        let flow = if flow > 0.0 { flow } else { 0.0 };
        let (delay, preload) = (&self.delay[arc], self.preload[arc]);
        let (cost, slope) = match self.objective {
            Objective::User => delay.time_and_slope(flow + preload),
            Objective::System => delay.marginal_and_slope(flow, preload),
        };
        let cap = |value: f64| if value < LARGEST { value } else { LARGEST };
        ArcState {
            flow,
            cost: cap(cost),
            slope: cap(slope),
        }
    }

    /// Travel time at an assigned flow, whatever the objective.
    pub fn time(&self, arc: usize, flow: f64) -> f64 {
        self.delay[arc]
            .time_and_slope(flow.max(0.0) + self.preload[arc])
            .0
    }

    /// The integral of the cost from no assigned flow to `flow`: the arc's term in the objective.
    pub fn integral(&self, arc: usize, flow: f64) -> f64 {
        let (delay, preload) = (&self.delay[arc], self.preload[arc]);
        match self.objective {
            _ if flow <= 0.0 => 0.0,
            Objective::User if preload == 0.0 => delay.integral(flow),
            Objective::User => delay.integral(flow + preload) - delay.integral(preload),
            Objective::System => flow * self.time(arc, flow),
        }
    }
}
