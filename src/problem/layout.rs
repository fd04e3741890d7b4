//! The penalty at one alpha on a list of coefficients:
//!
//! ```text
//! sum_j terms[j](b_j)  +  sum over blocks of several coefficients  norm.term(|b_members|)
//! ```
//!
//! With K outputs, a list that is made from columns has K entries for each, one after another.

use std::borrow::Cow;
use std::ops::Range;

use super::{Point, Problem, Pull, net_pull};
use crate::penalty::{Block, Term};
use crate::runtime::memory;

const ABSENT: usize = usize::MAX;

#[derive(Clone, Default)]
pub struct Layout<'a> {
    pub terms: Vec<Term<'a>>,
    /// The members of each norm, one norm after another.
    members: Vec<usize>,
    stored: Vec<StoredNorm<'a>>,
}

#[derive(Clone)]
struct StoredNorm<'a> {
    range: Range<usize>,
    term: Term<'a>,
    width: f64,
}

/// A term on the Euclidean norm of several coefficients.
#[derive(Clone, Copy)]
pub struct Norm<'l, 'a> {
    /// It has no ridge.
    pub term: &'l Term<'a>,
    pub members: &'l [usize],
    /// See [`Block::width`].
    pub width: f64,
}

impl Norm<'_, '_> {
    #[inline]
    pub fn sum(self, term: impl Fn(usize) -> f64) -> f64 {
        self.members.iter().map(|&at| term(at)).sum()
    }

    #[inline]
    pub fn of(self, values: &[f64]) -> f64 {
        self.sum(|at| values[at] * values[at]).sqrt()
    }
}

impl<'a> Layout<'a> {
    /// The columns must be whole groups.
    pub fn new(problem: &Problem<'a>, columns: &[usize], alpha: f64) -> Self {
        if !problem.has_blocks() {
            let terms = memory::collect(columns.iter().map(|&j| problem.term(j, alpha)));
            return Self { terms, ..Self::default() };
        }
        let (groups, outputs) = (problem.groups(), problem.outputs());
        let mut layout = Self::default();
        memory::reserve(&mut layout.terms, columns.len() * outputs);
        for &j in columns {
            layout.terms.extend(std::iter::repeat_n(problem.own_term(j, alpha), outputs));
        }
        let mut order = memory::collect(0..columns.len());
        order.sort_by_key(|&slot| groups.number(columns[slot]));
        for slots in order.chunk_by(|&a, &b| groups.number(columns[a]) == groups.number(columns[b]))
        {
            let term = problem.norm_term(columns[slots[0]], alpha);
            for span in problem.block_outputs() {
                let members =
                    slots.iter().flat_map(|slot| span.clone().map(move |k| slot * outputs + k));
                if term.threshold > 0.0 && slots.len() * span.len() > 1 {
                    layout.push(members, term, (slots.len() as f64).sqrt());
                    continue;
                }
                for at in members {
                    layout.terms[at].threshold += term.threshold;
                    layout.terms[at].concave = term.concave;
                }
            }
        }
        layout
    }

    fn push(&mut self, members: impl Iterator<Item = usize>, term: Term<'a>, width: f64) {
        let start = self.members.len();
        for at in members {
            memory::reserve(&mut self.members, 1);
            self.members.push(at);
        }
        memory::reserve(&mut self.stored, 1);
        self.stored.push(StoredNorm { range: start..self.members.len(), term, width });
    }

    /// The penalty on the chosen coefficients, which must be whole blocks.
    pub fn subset(&self, chosen: &[usize]) -> Cow<'_, Self> {
        if chosen.iter().copied().eq(0..self.terms.len()) {
            return Cow::Borrowed(self);
        }
        let terms = memory::collect(chosen.iter().map(|&at| self.terms[at]));
        let mut subset = Self { terms, ..Self::default() };
        if self.has_norms() {
            let mut places = memory::collect(self.terms.iter().map(|_| ABSENT));
            chosen.iter().enumerate().for_each(|(place, &at)| places[at] = place);
            for norm in self.norms().filter(|norm| places[norm.members[0]] != ABSENT) {
                subset.push(norm.members.iter().map(|&at| places[at]), *norm.term, norm.width);
            }
        }
        Cow::Owned(subset)
    }

    pub fn has_norms(&self) -> bool {
        !self.stored.is_empty()
    }

    pub fn is_concave(&self) -> bool {
        let norms = self.stored.iter().map(|span| &span.term);
        self.terms.iter().chain(norms).any(|term| term.concave.is_some())
    }

    pub fn norms(&self) -> impl Iterator<Item = Norm<'_, 'a>> {
        self.stored.iter().map(|StoredNorm { range, term, width }| Norm {
            term,
            members: &self.members[range.clone()],
            width: *width,
        })
    }

    /// The coefficients that are in no norm, so that each is a block.
    pub fn singles(&self) -> impl Iterator<Item = usize> + use<> {
        let mut is_member = vec![false; if self.has_norms() { self.terms.len() } else { 0 }];
        self.members.iter().for_each(|&at| is_member[at] = true);
        (0..self.terms.len()).filter(move |&at| is_member.get(at) != Some(&true))
    }

    pub fn value(&self, values: &[f64]) -> f64 {
        let own: f64 = self.terms.iter().zip(values).map(|(term, &value)| term.value(value)).sum();
        own + self.norms().map(|norm| norm.term.value(norm.of(values))).sum::<f64>()
    }

    /// The penalty at `to`, less that at `from`, with no cancellation where the two are close.
    pub fn rise(&self, from: &[f64], to: &[f64]) -> f64 {
        let mut total = 0.0;
        for (term, (from, to)) in self.terms.iter().zip(from.iter().zip(to)) {
            if from != to {
                total += term.rise(from.abs(), to.abs() - from.abs());
            }
        }
        for norm in self.norms() {
            let (before, after) = (norm.of(from), norm.of(to));
            if before + after > 0.0 {
                let squares = norm.sum(|at| (to[at] - from[at]) * (to[at] + from[at]));
                total += norm.term.rise(before, squares / (before + after));
            }
        }
        total
    }

    /// The convex penalty that touches this one at `values`: see [`Term::tangent`].
    pub fn tangent(&self, values: &[f64]) -> Self {
        let mut tangent = self.clone();
        tangent.terms.iter_mut().zip(values).for_each(|(term, &value)| *term = term.tangent(value));
        for (span, norm) in tangent.stored.iter_mut().zip(self.norms()) {
            span.term = norm.term.tangent(norm.of(values));
        }
        tangent
    }

    /// Stops each block of `to` where it would pass 0 or a bound, on its way from `from`.
    pub fn stop_at_kinks(&self, from: &[f64], to: &mut [f64]) {
        for ((to, term), &from) in to.iter_mut().zip(&self.terms).zip(from) {
            *to = term.on_side_of(from, *to);
        }
        for norm in self.norms() {
            if !(norm.sum(|at| from[at] * to[at]) > 0.0) {
                norm.members.iter().for_each(|&at| to[at] = 0.0);
            }
        }
    }

    /// How hard the correlations pull a norm from 0, beyond its members' own thresholds.
    pub fn pull(&self, norm: Norm, correlations: &[f64]) -> f64 {
        let pull = |&at: &usize| Pull {
            size: self.terms[at].pull(correlations[at]),
            own_threshold: self.terms[at].threshold,
        };
        net_pull(norm.members.iter().map(pull), 1.0)
    }

    /// Visits each block, whose `index` is its first place in the list, but for the zeros that are
    /// strictly inside their thresholds.
    #[inline]
    pub fn visit_blocks(
        &self,
        values: &[f64],
        correlations: &[f64],
        mut visit: impl FnMut(Block<'a>),
    ) {
        self.visit_norms(values, correlations, false, &mut visit);
        for at in self.singles().filter(|&at| self.binds(at, values, correlations)) {
            visit(self.terms[at].block(at, &[values[at]], &[correlations[at]]));
        }
    }

    #[inline(always)]
    fn binds(&self, at: usize, values: &[f64], correlations: &[f64]) -> bool {
        (values[at] != 0.0) | !(self.terms[at].pull(correlations[at]) < self.terms[at].threshold)
    }

    /// A norm's members may have terms of their own. Each of those is visited as a block of width
    /// 0, with the correlation that suits it exactly, and the norm gets the rest.
    #[inline]
    fn visit_norms(
        &self,
        values: &[f64],
        correlations: &[f64],
        all: bool,
        mut visit: impl FnMut(Block<'a>),
    ) {
        let (mut own_values, mut rest) = (Vec::new(), Vec::new());
        for norm in self.norms() {
            let ridges = norm.members.iter().map(|&at| self.terms[at].ridge);
            let shared_ridge = ridges.fold(f64::INFINITY, f64::min);
            own_values.clear();
            rest.clear();
            for &at in norm.members {
                let term = Term { ridge: self.terms[at].ridge - shared_ridge, ..self.terms[at] };
                let (value, correlation) = (values[at], correlations[at]);
                own_values.push(value);
                if term.is_unpenalized() || correlation.is_nan() {
                    rest.push(correlation);
                } else if value == 0.0 {
                    rest.push(term.shrink(correlation, 1.0));
                } else {
                    let own = term.derivative(value);
                    rest.push(correlation - own);
                    visit(Block { width: 0.0, ..term.block(at, &[value], &[own]) });
                }
            }
            let term = Term { ridge: shared_ridge, ..*norm.term };
            let block =
                Block { width: norm.width, ..term.block(norm.members[0], &own_values, &rest) };
            if all || block.size > 0.0 || block.violation > 0.0 || !(block.pull < term.threshold) {
                visit(block);
            }
        }
    }

    /// What a certificate needs of the same blocks, or of `all`. The list is that of `columns`.
    pub fn blocks<'s>(
        &'s self,
        columns: &'s [usize],
        values: &'s [f64],
        correlations: &'s [f64],
        all: bool,
    ) -> Blocks<'s, 'a> {
        let (outputs, mut of_norms) = (self.terms.len() / columns.len().max(1), Vec::new());
        self.visit_norms(values, correlations, all, |block| {
            memory::reserve(&mut of_norms, 1);
            of_norms.push(Block { index: columns[block.index / outputs], ..block });
        });
        let mut singles = memory::with_capacity(self.terms.len() - self.members.len());
        singles.extend(self.singles().filter(|&at| all | self.binds(at, values, correlations)));
        Blocks { terms: &self.terms, columns, outputs, values, correlations, of_norms, singles }
    }

    /// The layout of the groups that a point uses, and the point's values in it.
    pub fn of_point(problem: &Problem<'a>, alpha: f64, point: &Point) -> (Self, Vec<f64>) {
        let (columns, outputs) =
            (problem.whole_groups(problem.columns_of(point)), problem.outputs());
        let mut values = memory::zeros(columns.len() * outputs);
        for entry in point.entries() {
            let slot = columns.partition_point(|&j| j < entry.index / outputs);
            values[slot * outputs + entry.index % outputs] = entry.value;
        }
        (Self::new(problem, &columns, alpha), values)
    }
}

/// Some blocks of a [`Layout`] at one point. Single coefficients can be millions, so theirs are
/// formed only as they are read.
pub struct Blocks<'s, 'a> {
    terms: &'s [Term<'a>],
    columns: &'s [usize],
    outputs: usize,
    values: &'s [f64],
    correlations: &'s [f64],
    of_norms: Vec<Block<'a>>,
    singles: Vec<usize>,
}

impl<'a> Blocks<'_, 'a> {
    pub fn iter(&self) -> impl Iterator<Item = Block<'a>> + Clone {
        let Self { terms, columns, outputs, values, correlations, .. } = *self;
        let singles = self.singles.iter().map(
            #[inline(always)]
            move |&at| {
                let (slot, output) =
                    if outputs == 1 { (at, 0) } else { (at / outputs, at % outputs) };
                Block {
                    output,
                    ..terms[at].block(columns[slot], &[values[at]], &[correlations[at]])
                }
            },
        );
        self.of_norms.iter().copied().chain(singles)
    }
}
