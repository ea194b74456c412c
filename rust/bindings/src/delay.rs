//! The delay function of every link, built from columns that Python has checked.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tapflow_core::cost::{Delay, Points};

type Column<'py> = PyReadonlyArray1<'py, f64>;
type Values<'py> = PyResult<Bound<'py, PyArray1<f64>>>;

/// One delay function per link.
#[pyclass(frozen, module = "tapflow._core")]
pub struct Delays(pub Vec<Delay>);

#[pymethods]
impl Delays {
    /// `function` counts through BPR, BPR2, conical, Akçelik, INRETS and then `curves`.
    #[new]
    fn new(
        function: PyReadonlyArray1<'_, u32>,
        free_flow_time: Column<'_>,
        capacity: Column<'_>,
        alpha: Column<'_>,
        beta: Column<'_>,
        curves: Vec<(Vec<f64>, Vec<f64>)>,
    ) -> PyResult<Self> {
        let curves = curves
            .iter()
            .map(|(ratios, factors)| Points::new(ratios, factors).map(Arc::new))
            .collect::<Option<Vec<_>>>()
            .ok_or_else(|| PyValueError::new_err("a delay curve does not rise"))?;
        let (time, capacity) = (free_flow_time.as_slice()?, capacity.as_slice()?);
        let (alpha, beta) = (alpha.as_slice()?, beta.as_slice()?);
        let delay = |(link, function): (usize, &u32)| {
            let (time, capacity) = (*time.get(link)?, *capacity.get(link)?);
            let (alpha, beta) = (*alpha.get(link)?, *beta.get(link)?);
            Some(match *function as usize {
                0 => Delay::bpr(time, capacity, alpha, beta),
                1 => Delay::bpr2(time, capacity, alpha, beta),
                2 => Delay::conical(time, capacity, alpha),
                3 => Delay::akcelik(time, capacity, alpha, beta),
                4 => Delay::inrets(time, capacity, alpha),
                curve => Delay::table(time, capacity, curves.get(curve - 5)?.clone()),
            })
        };
        let delays: Option<_> = function.as_slice()?.iter().enumerate().map(delay).collect();
        delays
            .map(Self)
            .ok_or_else(|| PyValueError::new_err("the delay columns do not agree"))
    }

    fn times<'py>(&self, volumes: Column<'py>) -> Values<'py> {
        self.evaluate(volumes, |delay, volume| delay.time_and_slope(volume).0)
    }

    fn slopes<'py>(&self, volumes: Column<'py>) -> Values<'py> {
        self.evaluate(volumes, |delay, volume| delay.time_and_slope(volume).1)
    }

    fn integrals<'py>(&self, volumes: Column<'py>) -> Values<'py> {
        self.evaluate(volumes, Delay::integral)
    }
}

impl Delays {
    fn evaluate<'py>(&self, volumes: Column<'py>, of: impl Fn(&Delay, f64) -> f64) -> Values<'py> {
        let (py, volumes) = (volumes.py(), volumes.as_slice()?);
        if volumes.len() != self.0.len() {
            return Err(PyValueError::new_err("expected one volume per link"));
        }
        let values = self
            .0
            .iter()
            .zip(volumes)
            .map(|(delay, &volume)| of(delay, volume));
        Ok(values.collect::<Vec<_>>().into_pyarray(py))
    }
}
