//! An algorithm, from the name and parameter that Python has checked.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tapflow_core::solvers::{Algorithm, LineSearch};

pub struct Method(pub Algorithm);

impl FromPyObject<'_, '_> for Method {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let (name, parameter): (String, Bound<'_, PyAny>) = object.extract()?;
        let line_search = || {
            let exact = parameter.eq("exact")?;
            PyResult::Ok(if exact {
                LineSearch::Exact
            } else {
                LineSearch::Quadratic
            })
        };
        Ok(Self(match name.as_str() {
            "aon" => Algorithm::AllOrNothing,
            "fw" => Algorithm::Fw(line_search()?),
            "cfw" => Algorithm::Cfw(line_search()?),
            "bfw" => Algorithm::Bfw(line_search()?),
            "pe" => Algorithm::Pe,
            "gp" => Algorithm::Gp {
                alpha: parameter.extract()?,
            },
            "pg" => Algorithm::Pg,
            "isp" => Algorithm::Isp {
                delta: parameter.extract()?,
            },
            "b" => Algorithm::B,
            "luce" => Algorithm::Luce,
            "tapas" => Algorithm::Tapas,
            _ => return Err(PyValueError::new_err(format!("unknown algorithm {name}"))),
        }))
    }
}
