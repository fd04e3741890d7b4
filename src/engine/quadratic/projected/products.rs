//! Products with `G = X'HX`: through the rows, or with the Gram matrix itself.

use super::lanes::LaneProducts;
use super::single::SingleProducts;
use crate::design::{Column, GramBuilder};
use crate::engine::plan::cost::Size;
use crate::engine::plan::{Route, steps};
use crate::engine::quadratic::GramSource;
use crate::engine::working::positions_where;
use crate::kernels::{axpy, dot};
use crate::linalg::{Symmetric, retain_marked, total};
use crate::loss::{Hessian, Mixture};
use crate::problem::Basis;
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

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
        if self.is_on_gram
            || (is_factored && steps::can_factor(size.variables / self.sharing, source.set))
        {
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
        let cost = if self.has_gram() || size.is_mostly_full {
            0
        } else {
            size.pass * new.len() / size.variables.max(1)
        };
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
            return subtract_on_rows(source, step, out);
        }
        let rows = memory::collect((step.len() - out.len()) / self.sharing..self.gram.size());
        axpy(-1.0, &self.gram.products(&rows, step, self.sharing), out);
    }

    pub fn products<'s>(&self, source: GramSource<'s>) -> Products<'s> {
        match self.is_on_gram {
            true => {
                Route::BlockGram.record();
                Products::Gram(memory::collect(0..self.gram.size()), self.size.product)
            }
            false => Products::Rows(source.basis(), source.hessian),
        }
    }

    /// Products on these variables alone, in single precision where that is quicker and allowed.
    pub fn on_face<'s>(
        &'s self,
        source: GramSource<'s>,
        variables: &'s [usize],
        is_exact: bool,
    ) -> FaceProducts<'s> {
        let (set, hessian, problem) = (source.set, source.hessian, source.set.problem());
        if self.is_on_gram {
            let (rows, places) = distinct(variables, self.sharing, self.gram.size());
            return FaceProducts::Gram { matrix: self, variables, rows, places };
        }
        let positions =
            memory::collect(variables.iter().map(|&variable| source.positions[variable]));
        let on_rows = || FaceProducts::on_rows(set.basis(&positions), hessian);
        if is_exact || problem.outputs() == 1 {
            return on_rows();
        }
        let (slots, places) = distinct(&positions, problem.outputs(), set.len());
        if steps::uses_single_precision(set, slots.len(), variables.len()) {
            Route::SinglePrecision.record();
            let copies = set.in_single_precision(&slots);
            return FaceProducts::Single(SingleProducts::new(&copies, places, problem.n, hessian));
        }
        let weights = Mixture { weights: &problem.response.weights, ..Mixture::default() };
        let mixture =
            if problem.model.loss.is_quadratic() { Some(weights) } else { hessian.as_mixture() };
        let Some(mixture) = mixture.filter(|_| steps::uses_lanes(set)) else {
            return on_rows();
        };
        Route::Lanes.record();
        let (columns, size) =
            (set.columns_of(&slots), total(hessian.diagonal()).max(f64::MIN_POSITIVE));
        FaceProducts::Lanes(LaneProducts::new(&columns, &places, problem.outputs(), mixture, size))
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

/// Subtracts the last entries of `G step` from `out`, with no Gram matrix.
pub fn subtract_on_rows(source: GramSource, step: &[f64], out: &mut [f64]) {
    let image = Effect::on_rows(&source.basis(), source.hessian, step).image;
    let last = source.set.basis(&source.positions[step.len() - out.len()..]);
    Products::Rows(last, source.hessian).subtract(&image, out);
}

/// What a step `d` does to the quadratic.
pub struct Effect {
    /// `H X d` on the rows, and `G d` with a Gram matrix.
    pub image: Aligned,
    /// `d'Gd`.
    pub curvature: f64,
}

impl Effect {
    pub fn on_rows(basis: &Basis, hessian: &dyn Hessian, step: &[f64]) -> Self {
        let mut moves = Aligned::zeros(hessian.diagonal().len());
        basis.combine(step, &mut moves);
        let mut image = moves.clone();
        hessian.apply(&mut image);
        Self { curvature: dot(&moves, &image), image }
    }
}

/// Exact products on all the variables.
pub enum Products<'s> {
    Rows(Basis<'s>, &'s dyn Hessian),
    /// Every row of the matrix, and the cost of a product.
    Gram(Vec<usize>, usize),
}

impl Products<'_> {
    pub fn cost(&self) -> usize {
        match self {
            Self::Rows(basis, _) => basis.cost(),
            Self::Gram(_, cost) => *cost,
        }
    }

    /// The image of a step of 0.
    pub fn no_change(&self, variables: usize) -> Aligned {
        match self {
            Self::Rows(_, hessian) => Aligned::zeros(hessian.diagonal().len()),
            Self::Gram(..) => Aligned::zeros(variables),
        }
    }

    pub fn change(&self, matrix: &Operator, step: &[f64]) -> Effect {
        match self {
            Self::Rows(basis, hessian) => Effect::on_rows(basis, *hessian, step),
            Self::Gram(rows, _) => {
                let image =
                    Aligned::collect(matrix.gram.products(rows, step, matrix.sharing).into_iter());
                Effect { curvature: dot(step, &image), image }
            }
        }
    }

    /// Subtracts `G d` from `out`, given the image of `d`.
    pub fn subtract(&self, image: &[f64], out: &mut [f64]) {
        let Self::Rows(basis, _) = self else { return axpy(-1.0, image, out) };
        let mut products = memory::zeros(out.len());
        basis.dots(image, &mut products);
        axpy(-1.0, &products, out);
    }
}

/// Products on the variables of a face.
pub enum FaceProducts<'s> {
    /// With room for the change of the predictor.
    Rows(Basis<'s>, &'s dyn Hessian, Aligned),
    Single(SingleProducts<'s>),
    Lanes(LaneProducts),
    /// The rows of the matrix that have a variable, and each variable's place in their products.
    Gram {
        matrix: &'s Operator,
        variables: &'s [usize],
        rows: Vec<usize>,
        places: Vec<usize>,
    },
}

impl<'s> FaceProducts<'s> {
    pub fn on_rows(basis: Basis<'s>, hessian: &'s dyn Hessian) -> Self {
        Self::Rows(basis, hessian, Aligned::zeros(hessian.diagonal().len()))
    }

    pub fn multiply(&mut self, vector: &[f64], out: &mut [f64]) {
        match self {
            Self::Rows(basis, hessian, moves) => {
                moves.fill(0.0);
                basis.combine(vector, moves);
                hessian.apply(moves);
                basis.dots(moves, out);
            }
            Self::Single(products) => products.multiply(vector, out),
            Self::Lanes(lanes) => lanes.multiply(vector, out),
            Self::Gram { matrix, variables, rows, places } => {
                let mut step = memory::zeros(matrix.diagonal.len());
                variables.iter().zip(vector).for_each(|(&at, &value)| step[at] = value);
                let found = matrix.gram.products(rows, &step, matrix.sharing);
                out.iter_mut().zip(&*places).for_each(|(out, &place)| *out = found[place]);
            }
        }
    }
}
