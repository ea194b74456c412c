//! A safeguard against crawling: one Newton step for all subproblems together.
//!
//! Two subproblems that share a very steep arc can each move next to nothing alone, though they
//! could trade places on it freely. Conjugate gradients on the quadratic model find such trades.

use std::ops::Range;

use super::{Id, Mover, Subproblems, shift};
use crate::cost::ArcState;

const MOST_ITERATIONS: usize = 200;

/// Flows that cannot fall below zero, and cycles that change them without losing any.
#[derive(Default)]
pub struct Joint {
    flows: Vec<f64>,
    cycles: Vec<Cycle>,
    /// The cycles' arcs and flows in turn, with the sign of their change.
    arc_signs: Vec<(u32, f64)>,
    flow_signs: Vec<(u32, f64)>,
    open: Cycle,
}

#[derive(Clone, Default)]
struct Cycle {
    arcs: Range<usize>,
    flows: Range<usize>,
    /// The cost that does not depend on flow, with signs and without.
    fixed: f64,
    fixed_size: f64,
}

/// A cycle in the quadratic model.
#[derive(Clone, Copy, Default)]
struct Variable {
    amount: f64,
    gradient: f64,
    noise: f64,
    /// One over its curvature; zero if it may not move.
    weight: f64,
    direction: f64,
}

impl Joint {
    /// Returns the number of the first of `flows`.
    pub fn add_flows(&mut self, flows: impl Iterator<Item = f64>) -> usize {
        let first = self.flows.len();
        self.flows.extend(flows);
        first
    }

    /// Adds arcs and a fixed cost to the open cycle, which gain flow if `sign` is 1 and lose it if -1.
    pub fn pass(&mut self, arcs: &[u32], fixed: f64, sign: f64) {
        self.arc_signs.extend(arcs.iter().map(|&arc| (arc, sign)));
        self.open.fixed += sign * fixed;
        self.open.fixed_size += fixed;
    }

    /// Adds one of the flows to the open cycle.
    pub fn change(&mut self, flow: usize, sign: f64) {
        self.flow_signs.push((flow as u32, sign));
    }

    pub fn close_cycle(&mut self) {
        let (arcs, flows) = (self.arc_signs.len(), self.flow_signs.len());
        (self.open.arcs.end, self.open.flows.end) = (arcs, flows);
        let next = Cycle {
            arcs: arcs..arcs,
            flows: flows..flows,
            ..Cycle::default()
        };
        self.cycles.push(std::mem::replace(&mut self.open, next));
    }

    /// The change of each arc and flow if each cycle moves by its amount.
    fn spread(&self, amounts: impl Iterator<Item = f64>, arcs: &mut [f64], flows: &mut [f64]) {
        self.arc_signs
            .iter()
            .for_each(|arc| arcs[arc.0 as usize] = 0.0);
        flows.fill(0.0);
        for (cycle, amount) in self.cycles.iter().zip(amounts) {
            for &(arc, sign) in &self.arc_signs[cycle.arcs.clone()] {
                arcs[arc as usize] += sign * amount;
            }
            for &(flow, sign) in &self.flow_signs[cycle.flows.clone()] {
                flows[flow as usize] += sign * amount;
            }
        }
    }

    fn variable(&self, cycle: &Cycle, states: &[ArcState]) -> Variable {
        let (mut gradient, mut size, mut curvature) = (cycle.fixed, cycle.fixed_size, 0.0);
        for &(arc, sign) in &self.arc_signs[cycle.arcs.clone()] {
            let ArcState { cost, slope, .. } = states[arc as usize];
            (gradient, size, curvature) = (gradient + sign * cost, size + cost, curvature + slope);
        }
        Variable {
            gradient,
            noise: f64::EPSILON * size,
            weight: Some(1.0 / curvature)
                .filter(|w| w.is_finite())
                .unwrap_or(0.0),
            ..Variable::default()
        }
    }

    /// Minimises the model. A flow that is emptied stops its cycles, and the search starts again.
    fn minimise(&self, variables: &mut [Variable], mover: &mut Mover) {
        let (mut arcs, mut flows) = (vec![0.0; mover.arcs().len()], self.flows.clone());
        let (mut left, mut last_norm) = (self.flows.clone(), f64::INFINITY);
        for _ in 0..(4 * variables.len()).min(MOST_ITERATIONS) {
            if variables
                .iter()
                .all(|v| v.weight == 0.0 || v.gradient.abs() <= v.noise)
            {
                return;
            }
            let norm: f64 = variables
                .iter()
                .map(|v| v.weight * v.gradient * v.gradient)
                .sum();
            for v in variables.iter_mut() {
                v.direction = norm / last_norm * v.direction - v.weight * v.gradient;
            }
            self.spread(variables.iter().map(|v| v.direction), &mut arcs, &mut flows);
            mover.counts.links_scanned += self.arc_signs.len() as u64;
            let rise = |cycle: &Cycle| -> f64 {
                let signs = self.arc_signs[cycle.arcs.clone()].iter();
                let rise = |arc: usize| mover.arcs()[arc].slope * arcs[arc];
                signs.map(|&(arc, sign)| sign * rise(arc as usize)).sum()
            };
            let rises: Vec<f64> = self.cycles.iter().map(rise).collect();
            let curvature: f64 = variables
                .iter()
                .zip(&rises)
                .map(|(v, r)| v.direction * r)
                .sum();
            let newton = norm / curvature.max(0.0);
            let step = longest_step(&left, &flows).min(newton);
            if !step.is_finite() {
                return;
            }
            for (v, rise) in variables.iter_mut().zip(rises) {
                v.amount += step * v.direction;
                v.gradient += step * rise;
            }
            for (left, change) in left.iter_mut().zip(&flows) {
                shift(left, step * change);
            }
            last_norm = if step < newton { f64::INFINITY } else { norm };
            for (v, cycle) in variables.iter_mut().zip(&self.cycles) {
                let flows = &self.flow_signs[cycle.flows.clone()];
                if flows.iter().any(|flow| left[flow.0 as usize] == 0.0) {
                    (v.weight, v.direction) = (0.0, 0.0);
                }
            }
        }
    }
}

/// The step along `changes` at which the first of `flows` is empty.
fn longest_step(flows: &[f64], changes: &[f64]) -> f64 {
    let falling = flows.iter().zip(changes).filter(|flow| *flow.1 < 0.0);
    falling.fold(f64::INFINITY, |step, (flow, change)| {
        step.min(flow / -change)
    })
}

pub(super) fn step(problems: &mut impl Subproblems, all: &[Id], mover: &mut Mover) {
    let mut joint = Joint::default();
    all.iter().for_each(|&id| problems.describe(id, &mut joint));
    let cycles = joint.cycles.iter();
    let start: Vec<_> = cycles.map(|c| joint.variable(c, mover.arcs())).collect();
    let mut variables = start.clone();
    joint.minimise(&mut variables, mover);

    let (mut arcs, mut changes) = (vec![0.0; mover.arcs().len()], joint.flows.clone());
    joint.spread(variables.iter().map(|v| v.amount), &mut arcs, &mut changes);
    for (arc, &change) in (0..).zip(&arcs).filter(|arc| *arc.1 != 0.0) {
        mover.add(&[arc], change);
    }
    let (mut gain, mut noise) = (0.0, 0.0);
    for (start, end) in start.iter().zip(&variables) {
        gain -= start.gradient * end.amount;
        noise += start.noise * end.amount.abs();
    }
    let step = mover.step(gain, noise, 1.0);
    for (flow, change) in joint.flows.iter_mut().zip(changes) {
        shift(flow, step * change);
    }
    let mut flows = joint.flows.into_iter();
    all.iter().for_each(|&id| problems.update(id, &mut flows));
}
