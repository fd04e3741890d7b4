//! Products with `G = X'HX`: through the rows, or with the Gram matrix itself.

use super::lanes::LaneProducts;
use super::single::SingleProducts;
use crate::design::{Column, GramBuilder};
use crate::engine::plan::cost::Size;
use crate::engine::plan::{Route, steps};
use crate::engine::quadratic::GramSource;
use crate::engine::working::positions_where;
use crate::kernels::axpy;
use crate::linalg::{Symmetric, retain_marked, total};
use crate::loss::{Hessian, Mixture};
use crate::problem::Basis;
use crate::runtime::{for_chunks, memory};

/// No diagonal entry is taken to be under this share of the squared loss's, times the loss's scale.
const LEAST_CURVATURE: f64 = 1e-14;
/// The variables in one task: some microseconds of work.
const TASK_VARIABLES: usize = 256;

/// What is kept of `G` from one solve to the next.
#[derive(Default)]
pub struct Operator {
    /// It has every variable, or none.
    gram: Symmetric,
    builder: GramBuilder,
    /// Whether products use that matrix. Otherwise only a preconditioner does.
    is_on_gram: bool,
    /// See [`GramSource::sharing`].
    sharing: usize,
    size: Size,
    /// About the diagonal. It is positive.
    diagonal: Vec<f64>,
}

impl Operator {
    pub fn given(gram: Symmetric) -> Self {
        let variables = gram.size();
        let diagonal = (0..variables).map(|j| gram.column(j)[j].max(f64::MIN_POSITIVE)).collect();
        let size = Size::of_gram(variables, 1);
        Self { gram, is_on_gram: true, sharing: 1, size, diagonal, ..Self::default() }
    }

    pub fn has_gram(&self) -> bool {
        self.gram.size() > 0
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    pub fn extend(&mut self, source: GramSource, size: Size, is_factored: bool) {
        (self.size, self.sharing) = (size, source.sharing());
        self.is_on_gram = steps::multiplies_by_gram(source, size);
        let fits = steps::can_factor(size.variables / self.sharing, source.set);
        if self.is_on_gram || (is_factored && fits) {
            self.complete_gram(source);
        } else {
            (self.gram, self.builder) = Default::default();
        }
        let (set, hessian, old) = (source.set, source.hessian, self.diagonal.len());
        let (problem, outputs) = (set.problem(), set.problem().outputs());
        let rows: Vec<&[f64]> = hessian.diagonal().chunks(problem.n).collect();
        let totals: Vec<f64> = rows.iter().map(|rows| total(rows)).collect();
        let least = LEAST_CURVATURE * problem.response.sensitivity();
        let mut new = memory::zeros(size.variables - old);
        let reads_columns = !(self.has_gram() || size.is_mostly_full);
        let cost = usize::from(reads_columns) * size.pass * new.len() / size.variables.max(1);
        for_chunks(&mut new, TASK_VARIABLES, cost, |first, new| {
            for (variable, out) in (old + first..).zip(new) {
                let at = source.positions[variable];
                let (slot, k) = (at / outputs, at % outputs);
                let entry = match () {
                    _ if self.has_gram() => self.entry(variable, variable).max(least),
                    // The mean of the rows' curvatures saves a pass over a dense column.
                    _ if self.sharing > 1 || matches!(set.column(slot), Column::Dense(_)) => {
                        set.square(slot) * totals[k].max(least)
                    }
                    _ => set
                        .column(slot)
                        .weighted_square(rows[k], totals[k])
                        .max(least * set.square(slot)),
                };
                *out = entry.max(f64::MIN_POSITIVE);
            }
        });
        self.diagonal.extend(new);
    }

    pub fn complete_gram(&mut self, source: GramSource) {
        if self.gram.size() * self.sharing < source.positions.len() {
            source.extend_gram(&mut self.gram, &mut self.builder);
        }
    }

    pub fn clear(&mut self) {
        self.gram.clear();
        self.builder.reset();
        self.diagonal.clear();
    }

    pub fn retain(&mut self, keep: &[bool]) {
        self.gram.keep(&positions_where(self.gram.size(), |row| keep[row * self.sharing]));
        self.builder.reset();
        retain_marked(&mut self.diagonal, keep);
    }

    /// An entry of `G`, which needs the Gram matrix.
    #[inline]
    pub fn entry(&self, a: usize, b: usize) -> f64 {
        match self.sharing {
            1 => self.gram.column(a)[b],
            sharing if a % sharing == b % sharing => self.gram.column(a / sharing)[b / sharing],
            _ => 0.0,
        }
    }

    /// The cost of a product on a face of this many variables.
    pub fn cost_on(&self, variables: usize) -> usize {
        let whole = if self.is_on_gram { self.size.product } else { 2 * self.size.pass };
        whole * variables / self.size.variables.max(1)
    }

    /// What a preconditioner would have to pay for the Gram matrix.
    pub fn gram_cost(&self) -> usize {
        if self.is_on_gram { 0 } else { self.size.gram }
    }

    /// Subtracts the last entries of `G step` from `out`.
    pub fn subtract_product(&self, source: GramSource, step: &[f64], out: &mut [f64]) {
        if !self.is_on_gram {
            return source.subtract_product(step, out);
        }
        let rows = memory::collect((step.len() - out.len()) / self.sharing..self.gram.size());
        axpy(-1.0, &self.gram.products(&rows, step, self.sharing), out);
    }

    /// Products on these variables alone, in single precision where that is quicker and allowed.
    pub fn on<'s>(
        &self,
        source: GramSource<'s>,
        variables: &'s [usize],
        is_exact: bool,
    ) -> Products<'s> {
        let (set, hessian, problem) = (source.set, source.hessian, source.set.problem());
        if self.is_on_gram {
            Route::BlockGram.record();
            let (rows, places) = distinct(variables, self.sharing, self.gram.size());
            return Products::Gram { variables, rows, places };
        }
        let positions = memory::collect(variables.iter().map(|&at| source.positions[at]));
        let (slots, places) = distinct(&positions, problem.outputs(), set.len());
        if !is_exact && steps::uses_single_precision(set, slots.len(), variables.len()) {
            Route::SinglePrecision.record();
            let copies = set.in_single_precision(&slots);
            return Products::Single(SingleProducts::new(&copies, places, problem.n, hessian));
        }
        let weights = Mixture { weights: &problem.response.weights, ..Mixture::default() };
        let mixture = if self.sharing > 1 { Some(weights) } else { hessian.as_mixture() };
        let Some(mixture) = mixture.filter(|_| !is_exact && steps::uses_lanes(set)) else {
            return Products::Rows(set.basis(&positions), hessian);
        };
        Route::Lanes.record();
        let size = total(hessian.diagonal()).max(f64::MIN_POSITIVE);
        Products::Lanes(LaneProducts::new(
            &set.columns_of(&slots),
            &places,
            mixture,
            problem.outputs(),
            size,
        ))
    }
}

/// The distinct `item / width`, which are under `count`, and each item's place in a list that has
/// `width` entries for each of those.
pub fn distinct(items: &[usize], width: usize, count: usize) -> (Vec<usize>, Vec<usize>) {
    const UNSEEN: usize = usize::MAX;
    let (mut seen, mut firsts) = (Vec::new(), memory::collect((0..count).map(|_| UNSEEN)));
    let place = |&item: &usize| {
        let row = item / width;
        if firsts[row] == UNSEEN {
            firsts[row] = seen.len() * width;
            seen.push(row);
        }
        firsts[row] + item - row * width
    };
    let places = memory::collect(items.iter().map(place));
    (seen, places)
}

/// Products on some of the variables.
pub enum Products<'s> {
    Rows(Basis<'s>, &'s dyn Hessian),
    Single(SingleProducts<'s>),
    Lanes(LaneProducts),
    /// The rows of the matrix that have a variable, and each variable's place in their products.
    Gram {
        variables: &'s [usize],
        rows: Vec<usize>,
        places: Vec<usize>,
    },
}

impl Products<'_> {
    /// Whether they are in single precision.
    pub fn is_single(&self) -> bool {
        matches!(self, Self::Single(_) | Self::Lanes(_))
    }

    pub fn multiply(&mut self, matrix: &Operator, vector: &[f64], out: &mut [f64]) {
        match self {
            Self::Rows(basis, hessian) => basis.dots(&basis.curved(vector, *hessian), out),
            Self::Single(products) => products.multiply(vector, out),
            Self::Lanes(lanes) => lanes.multiply(vector, out),
            Self::Gram { variables, rows, places } => {
                let mut step = memory::zeros(matrix.diagonal.len());
                variables.iter().zip(vector).for_each(|(&at, &value)| step[at] = value);
                let found = matrix.gram.products(rows, &step, matrix.sharing);
                out.iter_mut().zip(&*places).for_each(|(out, &place)| *out = found[place]);
            }
        }
    }
}
