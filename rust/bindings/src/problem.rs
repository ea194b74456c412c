//! The compact problem, built from arrays that Python has checked and numbered from zero.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use tapflow_core::cost::Objective;
use tapflow_core::parallel::{with_shared_time, with_threads};
use tapflow_core::problem::{self, Class, Ends, Model, ModelError, Table, Turn};
use tapflow_core::solvers;

use crate::algorithm::Method;
use crate::delay::Delays;
use crate::errors::{detached, failure};
use crate::matrix::{Matrix, reserved};

pub type Indices<'py> = PyReadonlyArray1<'py, u32>;
pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// PCE, fixed cost per link, and trips.
type ClassArrays<'py> = (f64, Floats<'py>, TripArrays<'py>);

#[derive(FromPyObject)]
enum TripArrays<'py> {
    /// The origin, destination and demand of each row.
    Rows(EndArrays<'py>, EndArrays<'py>, Floats<'py>),
    /// The node of each zone, the cells, and a factor on them.
    Square(Indices<'py>, Bound<'py, Matrix>, f64),
}

#[derive(FromPyObject)]
enum EndArrays<'py> {
    Nodes(Indices<'py>),
    /// The id in each row, a first id, and the node of each id from that on.
    Ids(PyReadonlyArray1<'py, i64>, i64, Indices<'py>),
}

/// The origin, destination and demand of each pair.
type PairArrays<'py> = (Array<'py, u32>, Array<'py, u32>, Array<'py, f64>);

/// The link left, the link entered and the penalty of each row.
type TurnArrays<'py> = (Indices<'py>, Indices<'py>, Floats<'py>);

#[pyclass(frozen, module = "tapflow._core")]
pub struct Problem {
    pub core: Arc<problem::Problem>,
    /// The part of the time it took to build that threads could share.
    #[pyo3(get)]
    shared_seconds: f64,
}

#[pymethods]
impl Problem {
    /// Bans, of turns or links, are infinite. Given `turns`, even none, all turns are counted.
    #[new]
    #[pyo3(signature = (
        *, node_count, tail, head, delays, preload, centroids, zones, turns, classes, system, earlier,
        threads
    ))]
    #[expect(clippy::too_many_arguments, reason = "Python passes them by name")]
    fn new(
        py: Python<'_>,
        node_count: usize,
        tail: Indices<'_>,
        head: Indices<'_>,
        delays: &Delays,
        preload: Floats<'_>,
        centroids: Indices<'_>,
        zones: Indices<'_>,
        turns: Option<TurnArrays<'_>>,
        classes: Vec<ClassArrays<'_>>,
        system: bool,
        earlier: Option<&Self>,
        threads: usize,
    ) -> PyResult<Self> {
        let model = Model {
            node_count,
            tail: tail.as_slice()?,
            head: head.as_slice()?,
            delay: delays.0.clone(),
            preload: preload.as_slice()?,
            centroids: centroids.as_slice()?,
            zones: zones.as_slice()?,
            turns: turns.iter().flat_map(turn_rows).collect(),
            counts_turns: turns.is_some(),
            classes: classes.iter().map(class).collect::<PyResult<_>>()?,
            objective: if system {
                Objective::System
            } else {
                Objective::User
            },
        };
        let earlier = earlier.map(|earlier| &*earlier.core);
        let build = || with_shared_time(|| problem::Problem::new(&model, earlier));
        let (problem, shared) = detached(py, || with_threads(threads, build))?.map_err(failure)?;
        match problem {
            Ok(problem) => Ok(Self {
                core: Arc::new(problem),
                shared_seconds: shared.as_secs_f64(),
            }),
            Err(error @ ModelError::Invalid(_)) => Err(failure(error)),
            Err(error) => Err(PyMemoryError::new_err(error.to_string())),
        }
    }

    /// The number of origins with trips to assign, counted once for each class.
    #[getter]
    fn origin_count(&self) -> usize {
        self.core.origins.len()
    }

    /// The origin, destination and demand in vehicles of one class's pairs that have no route.
    fn unreachable<'py>(&self, py: Python<'py>, index: usize) -> PyResult<PairArrays<'py>> {
        let pairs = self
            .core
            .unreachable
            .iter()
            .filter(|pair| pair.class == index);
        let count = pairs.clone().count();
        let mut columns: (Vec<u32>, Vec<u32>, Vec<f64>) =
            (reserved(count)?, reserved(count)?, reserved(count)?);
        columns.extend(pairs.map(|pair| (pair.origin, pair.destination, pair.demand)));
        let (origin, destination, demand) = columns;
        Ok((
            origin.into_pyarray(py),
            destination.into_pyarray(py),
            demand.into_pyarray(py),
        ))
    }

    fn estimate_memory(&self, py: Python<'_>, method: Method, threads: usize) -> PyResult<usize> {
        detached(py, || {
            solvers::estimate_memory(&self.core, method.0, threads)
        })
    }

    /// The least limit under which the method is worth starting.
    fn least_memory(&self, py: Python<'_>, method: Method, threads: usize) -> PyResult<usize> {
        detached(py, || solvers::least_memory(&self.core, method.0, threads))
    }

    /// The total cost, the least cost and the objective of link flows given for each class in car
    /// units. Link flows do not tell which turns were made, so only the least cost has penalties.
    fn price(
        &self,
        py: Python<'_>,
        flows: Vec<Floats<'_>>,
        threads: usize,
    ) -> PyResult<(f64, f64, f64)> {
        let mut arc_flows = vec![vec![0.0; self.core.graph.arc_count()]; self.core.class_count()];
        for (arcs, links) in arc_flows.iter_mut().zip(&flows) {
            for (&arc, &flow) in self.core.link_arc.iter().zip(links.as_slice()?) {
                arcs[arc as usize] = flow;
            }
        }
        let verdict = detached(py, || solvers::verify(&self.core, arc_flows, threads))?;
        let verdict = verdict.map_err(failure)?;
        Ok((verdict.total_cost, verdict.least_cost, verdict.objective))
    }
}

fn turn_rows((from, to, penalty): &TurnArrays<'_>) -> Vec<Turn> {
    let rows = from
        .as_array()
        .into_iter()
        .zip(to.as_array())
        .zip(penalty.as_array());
    let turn = |((&from_link, &to_link), &penalty)| Turn {
        from_link,
        to_link,
        penalty,
    };
    rows.map(turn).collect()
}

fn class<'a>(arrays: &'a ClassArrays<'_>) -> PyResult<Class<'a>> {
    let (pce, fixed_cost, trips) = arrays;
    Ok(Class {
        pce: *pce,
        fixed_cost: fixed_cost.as_slice()?,
        trips: match trips {
            TripArrays::Rows(origin, destination, demand) => Table::Rows {
                origin: ends(origin)?,
                destination: ends(destination)?,
                demand: demand.as_slice()?,
            },
            TripArrays::Square(zones, matrix, scale) => Table::Square {
                zones: zones.as_slice()?,
                matrix: &matrix.get().0,
                scale: *scale,
            },
        },
    })
}

fn ends<'a>(arrays: &'a EndArrays<'_>) -> PyResult<Ends<'a>> {
    Ok(match arrays {
        EndArrays::Nodes(nodes) => Ends::Nodes(nodes.as_slice()?),
        EndArrays::Ids(ids, first, nodes) => Ends::Ids {
            ids: ids.as_slice()?,
            first: *first,
            nodes: nodes.as_slice()?,
        },
    })
}
