//! The files of `data/`, compiled in so that every kind of installation has them.

use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

/// The text of a file, by its path below `data/`.
#[pyfunction]
pub fn data_file(name: &str) -> PyResult<&'static str> {
    match name {
        "catalogue.json" => Ok(include_str!("../../../data/catalogue.json")),
        "example/links.csv" => Ok(include_str!("../../../data/example/links.csv")),
        "example/nodes.csv" => Ok(include_str!("../../../data/example/nodes.csv")),
        "example/trips.csv" => Ok(include_str!("../../../data/example/trips.csv")),
        _ => Err(PyKeyError::new_err(name.to_owned())),
    }
}
