//! The blocks of some columns, and the penalty on them at one alpha.
//!
//! A column's place in the list is its *slot*, and its coefficient for output `k` is at the
//! *position* `slot * K + k`. The penalty on a block of several is a term on its norm plus a term on
//! each coefficient. A certificate gives each coefficient's term the correlation that suits it
//! exactly, and the norm's term the rest, so it sees only plain [`Block`]s.

use std::ops::Range;

use super::{Point, Problem, Pull, entry_level};
use crate::penalty::{Block, Term};
use crate::runtime::memory;

pub struct Layout<'a> {
    outputs: usize,
    joint: bool,
    columns: Vec<usize>,
    /// The term on each of a slot's coefficients.
    pub terms: Vec<Term<'a>>,
    /// The slots whose coefficients are each a block, so that the term is their whole penalty.
    pub singles: Vec<usize>,
    /// The other slots, group after group.
    grouped: Vec<usize>,
    /// Each such group's range in those, and the term on its blocks' norms.
    norms: Vec<(Range<usize>, Term<'a>)>,
}

/// A block of several coefficients.
#[derive(Clone, Copy)]
pub struct Bundle<'l, 'a> {
    /// On the norm. It has no ridge.
    pub term: &'l Term<'a>,
    slots: &'l [usize],
    first_output: usize,
    /// The outputs in this block, and in the problem.
    span: usize,
    outputs: usize,
}

/// Where one coefficient is.
#[derive(Clone, Copy)]
pub struct Place {
    pub slot: usize,
    pub position: usize,
}

impl Bundle<'_, '_> {
    #[inline]
    pub fn places(self) -> impl Iterator<Item = Place> + Clone {
        self.slots.iter().flat_map(move |&slot| {
            let first = slot * self.outputs + self.first_output;
            (first..first + self.span).map(move |position| Place { slot, position })
        })
    }

    /// The sum of `term(position)`.
    #[inline]
    pub fn sum(self, term: impl Fn(usize) -> f64) -> f64 {
        self.places().map(|place| term(place.position)).sum()
    }

    #[inline]
    pub fn norm(self, values: &[f64]) -> f64 {
        self.sum(|at| values[at] * values[at]).sqrt()
    }
}

impl<'a> Layout<'a> {
    /// The columns must be whole groups.
    pub fn new(problem: &Problem<'a>, columns: &[usize], alpha: f64) -> Self {
        let (groups, joint) = (problem.groups(), problem.model.grouping.joint);
        let mut order = memory::collect(0..columns.len());
        order.sort_by_key(|&slot| groups.number(columns[slot]));
        let mut layout = Self {
            outputs: problem.outputs(),
            joint,
            columns: memory::copy(columns),
            terms: memory::collect(columns.iter().map(|&j| problem.own_term(j, alpha))),
            singles: memory::with_capacity(columns.len()),
            grouped: memory::with_capacity(columns.len()),
            norms: Vec::new(),
        };
        let are_grouped =
            |&a: &usize, &b: &usize| groups.number(columns[a]) == groups.number(columns[b]);
        for slots in order.chunk_by(are_grouped) {
            let norm = problem.norm_term(columns[slots[0]], alpha);
            if norm.threshold > 0.0 && (joint || slots.len() > 1) {
                let start = layout.grouped.len();
                layout.grouped.extend(slots);
                memory::reserve(&mut layout.norms, 1);
                layout.norms.push((start..layout.grouped.len(), norm));
                continue;
            }
            for &slot in slots {
                layout.terms[slot].threshold += norm.threshold;
                layout.terms[slot].concave = norm.concave;
                layout.singles.push(slot);
            }
        }
        layout
    }

    /// The coefficients that are each a block.
    #[inline]
    pub fn single_places(&self) -> impl Iterator<Item = Place> + Clone {
        self.singles.iter().flat_map(|&slot| {
            let positions = slot * self.outputs..(slot + 1) * self.outputs;
            positions.map(move |position| Place { slot, position })
        })
    }

    pub fn bundles(&self) -> impl Iterator<Item = Bundle<'_, 'a>> + Clone {
        let (outputs, span) = (self.outputs, if self.joint { self.outputs } else { 1 });
        self.norms.iter().flat_map(move |(range, term)| {
            let slots = &self.grouped[range.clone()];
            let bundle = move |first_output| Bundle { term, slots, first_output, span, outputs };
            (0..outputs).step_by(span).map(bundle)
        })
    }

    /// The penalty at `to`, less that at `from`, with no cancellation where the two are close.
    pub fn rise(&self, from: &[f64], to: &[f64]) -> f64 {
        let mut total = 0.0;
        for (term, (from, to)) in
            self.terms.iter().zip(from.chunks(self.outputs).zip(to.chunks(self.outputs)))
        {
            for (from, to) in from.iter().zip(to).filter(|(from, to)| from != to) {
                total += term.rise(from.abs(), to.abs() - from.abs());
            }
        }
        for bundle in self.bundles() {
            let (before, after) = (bundle.norm(from), bundle.norm(to));
            if before + after > 0.0 {
                let squares = bundle.sum(|at| (to[at] - from[at]) * (to[at] + from[at]));
                total += bundle.term.rise(before, squares / (before + after));
            }
        }
        total
    }

    /// What a certificate needs, from each position's coefficient and correlation.
    pub fn blocks<'s>(&'s self, values: &'s [f64], correlations: &'s [f64]) -> Blocks<'s, 'a> {
        let mut bundled = memory::with_capacity(self.norms.len());
        let (mut own_values, mut rest) = (Vec::new(), Vec::new());
        for bundle in self.bundles() {
            memory::reserve(&mut bundled, bundle.slots.len() * bundle.span + 1);
            let ridges = bundle.slots.iter().map(|&slot| self.terms[slot].ridge);
            let shared_ridge = ridges.fold(f64::INFINITY, f64::min);
            own_values.clear();
            rest.clear();
            bundle.places().for_each(|Place { slot, position }| {
                let term =
                    Term { ridge: self.terms[slot].ridge - shared_ridge, ..self.terms[slot] };
                let (value, correlation) = (values[position], correlations[position]);
                own_values.push(value);
                if term.is_unpenalized() {
                    rest.push(correlation);
                } else if value == 0.0 {
                    rest.push(if correlation.is_nan() {
                        correlation
                    } else {
                        term.shrink(correlation, 1.0)
                    });
                } else {
                    let own = term.derivative(value);
                    rest.push(correlation - own);
                    bundled.push(Block {
                        width: 0.0,
                        ..term.block(self.columns[slot], &[value], &[own])
                    });
                }
            });
            let term = Term { ridge: shared_ridge, ..*bundle.term };
            let block = term.block(self.columns[bundle.slots[0]], &own_values, &rest);
            bundled.push(Block { width: (bundle.slots.len() as f64).sqrt(), ..block });
        }
        Blocks { layout: self, values, correlations, bundled }
    }
}

/// The blocks of a [`Layout`] at one point.
pub struct Blocks<'s, 'a> {
    layout: &'s Layout<'a>,
    values: &'s [f64],
    correlations: &'s [f64],
    bundled: Vec<Block<'a>>,
}

impl<'a> Blocks<'_, 'a> {
    pub fn all(&self) -> impl Iterator<Item = Block<'a>> + Clone {
        let Self { layout, values, correlations, .. } = *self;
        let singles = layout.single_places().map(
            #[inline(always)]
            move |Place { slot, position }| Block {
                output: position - slot * layout.outputs,
                ..layout.terms[slot].block(
                    layout.columns[slot],
                    &[values[position]],
                    &[correlations[position]],
                )
            },
        );
        self.bundled.iter().copied().chain(singles)
    }
}

impl<'a> Problem<'a> {
    /// These columns and the rest of their groups, in increasing order.
    pub fn whole_groups(&self, mut columns: Vec<usize>) -> Vec<usize> {
        if self.model.grouping.labels.is_some() {
            let groups = self.groups();
            columns.sort_unstable_by_key(|&j| groups.number(j));
            columns.dedup_by_key(|j| groups.number(*j));
            columns = columns.iter().flat_map(|&j| groups.members(j)).copied().collect();
        }
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The layout of the groups that a point uses, and its values by position.
    pub fn layout_of(&self, alpha: f64, point: &Point) -> (Layout<'a>, Vec<f64>) {
        let (columns, outputs) = (self.whole_groups(self.columns_of(point)), self.outputs());
        let mut values = memory::zeros(columns.len() * outputs);
        for entry in point.entries() {
            let slot = columns.partition_point(|&j| j < entry.index / outputs);
            values[slot * outputs + entry.index % outputs] = entry.value;
        }
        (Layout::new(self, &columns, alpha), values)
    }

    /// The least `alpha * l1_ratio` that holds a block of this group at 0, given how hard its
    /// coefficients are pulled: `pull(column, k)` for each `k` of `outputs`. It is 0 with no penalty.
    #[inline(always)]
    pub fn entry_level(
        &self,
        group: &[usize],
        outputs: Range<usize>,
        pull: impl Fn(usize, usize) -> f64 + Copy,
    ) -> f64 {
        let (within, first) = (self.model.grouping.within_ratio, group[0]);
        let threshold = (1.0 - within) * self.groups().weight(first) * self.scaling.unit[first];
        if !(threshold > 0.0) {
            return 0.0;
        }
        if within == 0.0 {
            let mut square = 0.0;
            for &j in group {
                outputs.clone().for_each(|k| square += pull(j, k).max(0.0).powi(2));
            }
            return square.sqrt() / threshold;
        }
        let pulls = group.iter().flat_map(|&j| {
            let own_threshold = within * self.threshold_factor(j);
            outputs.clone().map(move |k| Pull { size: pull(j, k), own_threshold })
        });
        entry_level(pulls, threshold)
    }

    /// The outputs of each block of a group.
    pub fn block_outputs(&self) -> impl Iterator<Item = Range<usize>> + Clone + use<> {
        let span = if self.model.grouping.joint { self.outputs() } else { 1 };
        (0..self.outputs()).step_by(span).map(move |first| first..first + span)
    }

    /// The greatest [`Problem::entry_level`] of a group's blocks, from every coordinate's
    /// correlation. One within `noise` counts as 0.
    pub fn group_level(&self, group: &[usize], correlation: &[f64], noise: f64) -> f64 {
        let pull = |j: usize, k: usize| {
            let pull = self.bounds(j).pull(correlation[j * self.outputs() + k]);
            if pull > noise { pull } else { 0.0 }
        };
        let levels = self.block_outputs().map(|outputs| self.entry_level(group, outputs, pull));
        levels.fold(0.0, f64::max)
    }
}
