//! The objects of `lassors._penalties`, whose options are already checked, as penalties.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::interpreter::attribute;
use crate::penalty::{L1, Mcp, Penalty, Scad};

/// A penalty, with the shares that any has.
pub struct Mixed {
    pub shape: Box<dyn Penalty>,
    pub l1_ratio: f64,
    pub within_ratio: f64,
}

pub fn named(object: &Bound<PyAny>) -> PyResult<Mixed> {
    let option = |name: &str| attribute(object, name)?.extract::<f64>();
    let shape: Box<dyn Penalty> = match attribute(object, "name")?.extract::<String>()?.as_str() {
        _ if attribute(object, "is_l1")?.extract()? => Box::new(L1),
        "mcp" => Box::new(Mcp { gamma: option("gamma")? }),
        "scad" => Box::new(Scad { gamma: option("gamma")? }),
        other => return Err(PyValueError::new_err(format!("unknown penalty {other:?}"))),
    };
    Ok(Mixed { shape, l1_ratio: option("l1_ratio")?, within_ratio: option("within_ratio")? })
}
