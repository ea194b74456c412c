//! The `tapflow._core` extension: arrays in, arrays out, errors mapped, the GIL released.

mod data;
mod delay;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(data::data_file, module)?)?;
    module.add_class::<delay::Delays>()?;
    Ok(())
}
