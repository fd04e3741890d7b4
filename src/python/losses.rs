//! The objects of `lassors._losses`, whose options are already checked, as losses.

mod custom;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::interpreter::attribute;
use super::survival::RiskSets;
use crate::loss::{self, Loss};

/// `risk_sets` are those of the rows, if y is survival data.
pub fn named(
    object: &Bound<PyAny>,
    y: &[f64],
    outputs: usize,
    risk_sets: Option<&RiskSets>,
) -> PyResult<Box<dyn Loss>> {
    let option = |name: &str| attribute(object, name)?.extract::<f64>();
    let is_binary = || y.iter().all(|&y| y == 0.0 || y == 1.0);
    Ok(match attribute(object, "name")?.extract::<String>()?.as_str() {
        "squared" if outputs > 1 => Box::new(loss::Responses { count: outputs }),
        "squared" => Box::new(loss::Squared),
        "logistic" if is_binary() => Box::new(loss::Logistic),
        "logistic" => Box::new(loss::Proportions),
        "probit" => Box::new(loss::Binomial { link: loss::Probit, is_binary: is_binary() }),
        "cloglog" => Box::new(loss::Binomial { link: loss::Cloglog, is_binary: is_binary() }),
        "multinomial" if outputs > 1 => Box::new(loss::Multinomial { classes: outputs }),
        "huber" => Box::new(loss::Huber { delta: option("huber_delta")? }),
        "quantile" => Box::new(loss::Quantile { level: option("quantile")? }),
        "poisson" => Box::new(loss::Poisson),
        "negative_binomial" => match option("dispersion")? {
            0.0 => Box::new(loss::Poisson),
            dispersion => Box::new(loss::NegativeBinomial { dispersion }),
        },
        "gamma" => Box::new(loss::Gamma),
        "tweedie" => Box::new(loss::Tweedie { power: option("tweedie_power")? }),
        "cox" => match risk_sets.filter(|sets| sets.loss.0.n_rows() == y.len()) {
            Some(sets) => Box::new(sets.loss.clone()),
            None => return Err(PyValueError::new_err("the Cox loss needs the rows' risk sets")),
        },
        "custom" => Box::new(custom::wrap(object)?),
        other => return Err(PyValueError::new_err(format!("unknown loss {other:?}"))),
    })
}
