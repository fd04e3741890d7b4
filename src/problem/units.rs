//! Coefficients between the user's units and the scaled coordinates.

use super::{Entry, Point, Problem, Scaling};
use crate::runtime::memory;

impl Problem<'_> {
    /// A warm start from the user's coefficients, which come one output after another.
    pub fn scale_coefficients(&self, coef: &[f64]) -> Point {
        let outputs = self.outputs();
        let value = |index: usize| coef[index % outputs * self.p + index / outputs];
        let used =
            (0..coef.len()).filter(|&index| value(index) != 0.0 && self.includes(index / outputs));
        let entry = |index: usize| {
            let j = index / outputs;
            Entry {
                index,
                value: self.bounds(j).clamp(value(index) * (1.0 / self.scaling.inverse[j])),
            }
        };
        let mut entries: Vec<Entry> = used.map(entry).collect();
        // Under the squared loss, centred columns leave the best intercept where it is.
        if self.model.fit_intercept && !self.model.loss.is_quadratic() && !entries.is_empty() {
            let eta = self.fit_point(&Point::from_entries(entries.clone())).eta;
            let steps = self.model.loss.best_intercepts(self.response.rows(), &eta);
            let steps = (self.p * outputs..).zip(steps).filter(|(_, step)| step.is_finite());
            entries.extend(steps.map(|(index, value)| Entry { index, value }));
        }
        Point::from_entries(entries)
    }

    /// Appends the user's coefficients for one output to `indices` and `values`, and returns its
    /// intercept. The point is indexed by column.
    pub fn unscale(
        &self,
        point: &Point,
        output: usize,
        indices: &mut Vec<usize>,
        values: &mut Vec<f64>,
    ) -> Intercept {
        let (coefficients, step) =
            point.entries().split_at(point.entries().partition_point(|entry| entry.index < self.p));
        let centered =
            self.response.intercepts[output] + step.first().map_or(0.0, |step| step.value);
        memory::reserve(indices, coefficients.len());
        memory::reserve(values, coefficients.len());
        let Scaling { center, inverse, .. } = &self.scaling;
        indices.extend(coefficients.iter().map(|entry| entry.index));
        values.extend(coefficients.iter().map(|entry| entry.value * inverse[entry.index]));
        if let Some(limits) = self.model.limits {
            let first = values.len() - coefficients.len();
            for (&Entry { index, value }, out) in coefficients.iter().zip(&mut values[first..]) {
                let is_held = value == self.bounds(index).towards(value);
                *out =
                    if is_held { limits[index].towards(value) } else { limits[index].clamp(*out) };
            }
        }
        let mut shifts = [0.0; 4];
        for (entries, values) in
            coefficients.chunks(4).zip(values[values.len() - coefficients.len()..].chunks(4))
        {
            shifts
                .iter_mut()
                .zip(entries.iter().zip(values))
                .for_each(|(sum, (entry, value))| *sum += value * center[entry.index]);
        }
        // A coefficient of a huge column can underflow, and is then not in the support.
        for at in (values.len() - coefficients.len()..values.len()).rev() {
            if values[at] == 0.0 {
                values.remove(at);
                indices.remove(at);
            }
        }
        let shift: f64 = shifts.iter().sum();
        Intercept { centered, raw: centered - shift }
    }
}

/// A fit's intercept, for centred columns and for the columns as the user gave them.
#[derive(Clone, Copy)]
pub struct Intercept {
    pub centered: f64,
    pub raw: f64,
}
