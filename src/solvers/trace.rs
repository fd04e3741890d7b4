//! A record of each iteration.

use std::time::Instant;

use crate::certificate::Certifier;
use crate::problem::Point;

/// Columns of equal length. The clock leaves out the time spent on the record itself.
pub struct Trace {
    pub objective: Vec<f64>,
    pub gap: Vec<f64>,
    pub seconds: Vec<f64>,
    pub n_nonzero: Vec<f64>,
    /// Products with X or its transpose so far.
    pub products: Vec<f64>,
    resumed: Instant,
}

impl Default for Trace {
    fn default() -> Self {
        let [objective, gap, seconds, n_nonzero, products] = Default::default();
        Self { objective, gap, seconds, n_nonzero, products, resumed: Instant::now() }
    }
}

impl Trace {
    /// Adds a row from `measure`, which gives the objective, the gap and the nonzeros.
    pub fn push(&mut self, products: f64, measure: impl FnOnce() -> (f64, f64, usize)) {
        let seconds = self.seconds.last().unwrap_or(&0.0) + self.resumed.elapsed().as_secs_f64();
        let (objective, gap, n_nonzero) = measure();
        self.objective.push(objective);
        self.gap.push(gap);
        self.seconds.push(seconds);
        self.n_nonzero.push(n_nonzero as f64);
        self.products.push(products);
        self.resumed = Instant::now();
    }

    /// Gives the last row the gap of the solution that it shows, if that is smaller.
    pub fn tighten_last(&mut self, gap: f64) {
        self.gap.last_mut().into_iter().for_each(|last| *last = last.min(gap));
    }

    /// Adds a point, measured on the whole problem at the `alpha` that the user asked for.
    pub fn record(&mut self, certifier: &Certifier, alpha: f64, point: &Point, products: f64) {
        self.push(products, || {
            let certificate = certifier.certify_point(alpha, 0.0, point);
            (certificate.objective(), certificate.gap, certifier.problem.n_nonzero(point))
        });
    }
}
