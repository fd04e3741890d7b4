//! The coefficients of a fit at which the penalty has no slope.

use super::Suspect;
use crate::problem::{Entry, Layout, Problem};

/// The flat coordinates and their values, with the intercept even where it has not moved.
pub fn flat_coefficients(problem: &Problem, fit: &Suspect) -> Vec<Entry> {
    let outputs = problem.outputs();
    let mut flat = if problem.has_blocks() {
        flat_in_blocks(problem, fit)
    } else {
        fit.point.entries().to_vec()
    };
    flat.retain(|&Entry { index, value }| {
        let term = match problem.has_blocks() {
            true => problem.own_term(index / outputs, fit.alpha),
            false => problem.term(index, fit.alpha),
        };
        term.ridge == 0.0 && term.derivative(value) == 0.0
    });
    for index in
        (problem.p * outputs..(problem.p + 1) * outputs).filter(|_| problem.model.fit_intercept)
    {
        if let Err(at) = flat.binary_search_by_key(&index, |entry| entry.index) {
            flat.insert(at, Entry { index, value: 0.0 });
        }
    }
    flat
}

/// The nonzero coefficients whose block's term has no slope.
fn flat_in_blocks(problem: &Problem, fit: &Suspect) -> Vec<Entry> {
    let (layout, mut values) = Layout::of_point(problem, fit.alpha, &fit.point);
    let nonzero: Vec<usize> = (0..values.len()).filter(|&at| values[at] != 0.0).collect();
    for at in layout.singles() {
        if layout.terms[at].derivative(values[at]) != 0.0 {
            values[at] = 0.0;
        }
    }
    for norm in layout.norms() {
        if norm.term.derivative(norm.of(&values)) != 0.0 {
            norm.members.iter().for_each(|&at| values[at] = 0.0);
        }
    }
    let entries = fit.point.entries().iter().zip(nonzero);
    entries.filter(|&(_, at)| values[at] != 0.0).map(|(entry, _)| *entry).collect()
}
