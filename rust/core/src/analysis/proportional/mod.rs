//! Bar-Gera's proportionality: between any two vertices, the trips of a class divide among the
//! alternative routes in the same ratios, whatever their origin.
//!
//! 1. Each origin's bush gains the arcs that it could use at no extra cost ([`tied`]).
//! 2. The sets of alternative segments in those bushes are collected ([`search`]).
//! 3. Each set in turn divides every origin's flow in the ratios of their total ([`balance`]). That
//!    leaves the arcs' totals as they were and raises the entropy of the route flows, so repeating
//!    it converges.
//! 4. Proportional flows can still differ, by trades that involve several sets at once. The flows
//!    of greatest entropy replace them, where those can be found ([`entropy`]).

mod arc_list;
mod balance;
mod entropy;
mod limits;
mod merge_flows;
mod merge_graph;
mod order;
mod search;
mod segments;
mod tied;

use std::time::{Duration, Instant};

use rayon::prelude::*;

pub use limits::Exceeded;

use super::{Traffic, arc_costs, origins_of};
use crate::graph::bytes_of;
use crate::routes::Routes;
use balance::Schedule;
use limits::Limits;
use tied::TiedBushes;

/// The deviation that is small enough, as a share of the class's largest flow.
const TOLERANCE: f64 = 1e-12;
/// The time allowed for finding the segments, however near the deadline. A small model then always
/// has its deviation measured.
const LEAST_TIME: Duration = Duration::from_millis(250);

pub struct Proportional {
    pub routes: Routes,
    /// For each class, the largest flow that one origin would still have to move on one segment.
    pub deviations: Vec<f64>,
    /// The most that was held besides the given solution, the new routes included.
    pub peak_bytes: usize,
}

/// Proportional routes with the same `flows`, which are by class and arc. There must be routes to
/// start from. Once the segments are found, the deadline only cuts the balancing short.
pub fn make_proportional(
    traffic: Traffic,
    flows: &[Vec<f64>],
    deadline: Option<Instant>,
    most_bytes: usize,
) -> Result<Proportional, Exceeded> {
    let (problem, started) = (traffic.problem, Instant::now());
    let search_deadline = deadline.map(|end| end.max(started + LEAST_TIME));
    let mut limits = Limits::new(traffic.stop, search_deadline, most_bytes);
    let cost = arc_costs(problem, flows);
    let tie = |(class, flows): (usize, &Vec<f64>)| {
        // An arc that the class does not use can take no flow from any origin.
        let open = |(&cost, &flow)| if flow > 0.0 { cost } else { f64::INFINITY };
        let metric = problem.metric(class, &cost.iter().zip(flows).map(open).collect::<Vec<_>>());
        TiedBushes::new(traffic, &metric, origins_of(problem, class), &limits)
    };
    let classes: Result<Vec<_>, _> = flows.par_iter().enumerate().map(tie).collect();
    let classes = classes?;
    let bytes_tied = classes.iter().map(TiedBushes::bytes).sum();
    limits.release_to(bytes_tied);
    // Building the new bushes at the end takes less than half as long as that did.
    let time_to_finish = started.elapsed() / 2;

    let find = |bushes| search::find_sets(bushes, &limits);
    let found: Vec<_> = classes.par_iter().map(find).collect::<Result<_, _>>()?;
    // Many origins found the same sets, and their copies are gone.
    limits.release_to(bytes_tied + found.iter().flatten().map(bytes_of).sum::<usize>());
    let schedule = |(bushes, found)| {
        search::shared_sets(bushes, found, &limits).map(|sets| Schedule::new(bushes, sets))
    };
    let schedules: Result<Vec<_>, _> = classes.par_iter().zip(found).map(schedule).collect();
    let schedules = schedules?;

    limits.deadline = deadline.map(|end| end.checked_sub(time_to_finish).unwrap_or(started));
    let bytes_each = limits.spare() / classes.len().max(1);
    let settle = |(bushes, schedule, flows): (&TiedBushes, Schedule, &Vec<f64>)| {
        let tolerance = TOLERANCE * flows.iter().fold(0.0, |most, &flow| flow.max(most));
        schedule.balance(tolerance, &limits);
        if entropy::maximise(bushes, tolerance, &limits, bytes_each).is_some() {
            schedule.balance(tolerance, &limits);
        }
        schedule.deviation()
    };
    let deviations = (&classes, schedules, flows)
        .into_par_iter()
        .map(settle)
        .collect();

    limits.release_to(bytes_tied);
    limits.deadline = None;
    let mut bushes = Vec::with_capacity(problem.origins.len());
    for class in classes {
        bushes.extend(class.into_used(&limits)?);
    }
    Ok(Proportional {
        routes: Routes::Bushes(bushes),
        deviations,
        peak_bytes: limits.peak(),
    })
}
