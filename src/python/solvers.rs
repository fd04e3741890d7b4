//! The objects of `lassors.solvers`, whose fields are already checked, as solvers.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::interpreter::attribute;
use crate::solvers::Solver;
use crate::solvers::coordinate::{CoordinateDescent, Picasso, Psna, Rule};
use crate::solvers::gradient::{Apg, Fista, Hosky, Ista, SmoothLasso};

pub fn named(options: &Bound<PyAny>) -> PyResult<Box<dyn Solver>> {
    macro_rules! field {
        ($name:literal) => {
            attribute(options, $name)?.extract()?
        };
    }
    let text = |name: &str| attribute(options, name)?.extract::<String>();
    Ok(match text("_name")?.as_str() {
        "picasso" => {
            let (rule, delta) = match text("rule")?.as_str() {
                "greedy" => (Rule::Greedy, field!("delta")),
                "randomized" => (Rule::Randomized, field!("delta")),
                "truncated_cyclic" => (Rule::Cyclic, field!("delta")),
                _ => (Rule::Cyclic, 0.0),
            };
            let (strong_rule, seed) = (field!("strong_rule"), field!("random_state"));
            Box::new(Picasso { rule, strong_rule, delta, seed })
        }
        "psna" => Box::new(Psna { shift: field!("shift"), newton_steps: field!("_steps") }),
        "apg" => Box::new(Apg { homotopy: field!("homotopy"), mu0: field!("mu0") }),
        "hosky" => Box::new(Hosky {
            is_scale_free: text("variant")? == "scale_free",
            t0: field!("t0"),
            shrink: field!("_shrink"),
            ridge_start: text("start")? == "ridge",
            warmup_tol: field!("warmup_tol"),
            rescale: field!("rescale"),
            inner_steps: field!("inner_steps"),
        }),
        "fista" => Box::new(Fista {
            restart: field!("restart"),
            homotopy: field!("homotopy"),
            ridge_start: text("start")? == "ridge",
            line_search: field!("line_search"),
            rescale: field!("rescale"),
        }),
        "ista" => Box::new(Ista {
            homotopy: field!("homotopy"),
            line_search: field!("line_search"),
            rescale: field!("rescale"),
        }),
        "cd" => Box::new(CoordinateDescent),
        "smooth" => Box::new(SmoothLasso { sharpness: field!("sharpness") }),
        other => return Err(PyValueError::new_err(format!("unknown solver {other:?}"))),
    })
}
