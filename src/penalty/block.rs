//! A block: coefficients that enter the model together, because the penalty acts on their norm.

use super::Term;

/// A block at some point, reduced to the numbers that optimality depends on. Its *correlations* are
/// minus the loss's gradient in its coefficients.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// Its first column.
    pub index: usize,
    /// Its output, if it is a single coefficient.
    pub output: usize,
    /// The most that the norm of its correlations can move, when no column's moves by over 1.
    pub width: f64,
    pub term: Term<'a>,
    /// The norm of the coefficients.
    pub size: f64,
    /// The coefficient itself if there is one, and otherwise `size`.
    pub value: f64,
    /// The norm of the correlations, without those that point where a bound at 0 forbids. A zero
    /// block is optimal while this is within its threshold.
    pub pull: f64,
    /// The dot product of the coefficients and the correlations.
    pub alignment: f64,
    /// The KKT violation: the distance from the correlations to the penalty's subdifferential.
    pub violation: f64,
}

impl<'a> Term<'a> {
    /// A block of one column. If it has several coefficients, they may have no bound but 0.
    #[inline(always)]
    pub fn block(self, index: usize, values: &[f64], correlations: &[f64]) -> Block<'a> {
        if let (&[value], &[correlation]) = (values, correlations) {
            let violation = self.violation(value, correlation);
            // At an active bound, the Lagrange multiplier absorbs the excess, which adds nothing to a gap.
            let correlation =
                if value == 0.0 { correlation } else { self.unheld(value, correlation) };
            return Block {
                index,
                output: 0,
                width: 1.0,
                term: self,
                size: value.abs(),
                value,
                pull: self.pull(correlation),
                alignment: value * correlation,
                violation: if correlation.is_nan() { f64::INFINITY } else { violation },
            };
        }
        let size = norm(values.iter().copied());
        let pull = norm(correlations.iter().map(|&c| self.pull(c).max(0.0)));
        let pairs = || values.iter().zip(correlations);
        let violation = if size == 0.0 {
            (pull - self.threshold).max(0.0)
        } else {
            // A coefficient at 0 has no share of the norm's gradient, and its bound may hold it.
            let slope = self.derivative(size) / size;
            norm(
                pairs()
                    .map(|(&x, &c)| if x == 0.0 { self.pull(c).max(0.0) } else { c - slope * x }),
            )
        };
        let alignment: f64 = pairs().map(|(x, c)| x * c).sum();
        let violation = if alignment.is_nan() { f64::INFINITY } else { violation };
        Block {
            index,
            output: 0,
            width: 1.0,
            term: self,
            size,
            value: size,
            pull,
            alignment,
            violation,
        }
    }
}

impl Block<'_> {
    #[inline]
    pub fn penalty(&self) -> f64 {
        self.term.value(self.size)
    }
}

fn norm(values: impl Iterator<Item = f64>) -> f64 {
    values.map(|value| value * value).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::penalty::Bounds;

    #[test]
    fn a_block_is_stationary_at_its_soft_thresholded_point() {
        // The minimizer of |b - z|^2 / 2 + 2 |b| + |b|^2 / 2, at z = (3, -4), is 0.3 z.
        let term = Term { threshold: 2.0, ridge: 1.0, ..Term::FREE };
        let block = term.block(0, &[0.9, -1.2], &[2.1, -2.8]);
        assert!(block.violation < 1e-15);
        assert!((block.penalty() - 4.125).abs() < 1e-15);
        assert_eq!(term.block(0, &[0.0, 0.0], &[3.0, -4.0]).violation, 3.0);
        let positive = Term { bounds: Bounds::POSITIVE, ..term };
        assert_eq!(positive.block(0, &[0.0, 0.0], &[3.0, -4.0]).violation, 1.0);
        assert_eq!(positive.block(0, &[0.5, 0.0], &[2.5, -4.0]).violation, 0.0);
    }
}
