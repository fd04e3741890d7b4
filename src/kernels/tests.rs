//! Each kernel, at each level, against plain loops. Most are reached through the designs, so that
//! awkward shapes meet the code that splits them.

use std::sync::Mutex;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::design::{
    Column, Columns, Dense, Design, GramBuilder, Pick, Query, RowGroups, Screen, Sparse,
};
use crate::linalg::Cholesky;
use crate::loss::{Logistic, Poisson, Row, RowLoss, Shape};

const SHAPES: [(usize, usize); 8] =
    [(1, 1), (3, 17), (9, 6), (31, 7), (64, 48), (261, 35), (530, 19), (1100, 9)];

fn at_each_level(test: impl Fn()) {
    static LEVEL: Mutex<()> = Mutex::new(());
    let _guard = LEVEL.lock().unwrap_or_else(|poison| poison.into_inner());
    for level in Level::available().into_iter().rev() {
        assert!(set_level(level));
        test();
    }
}

/// Repeatable values between -1 and 1.
fn noise(seed: usize, len: usize) -> Vec<f64> {
    (0..len).map(|i| (((i + 1) * (i + 3 + 2 * seed)) as f64 * 12.9898).sin()).collect()
}

#[track_caller]
fn assert_close(got: f64, expected: f64) {
    assert!(
        (got - expected).abs() <= 1e-10 * (1.0 + expected.abs()),
        "{got} != {expected} at {:?}",
        level()
    );
}

fn check_design(design: &dyn Design, x: &dyn Fn(usize, usize) -> f64) {
    let (n, p) = design.shape();
    let (center, mut coef) = (noise(1, p), noise(2, p));
    coef.iter_mut().skip(1).step_by(3).for_each(|b| *b = 0.0);
    let vectors: Vec<Vec<f64>> = (3..44).map(|seed| noise(seed, n)).collect();
    let product = |j: usize, v: &[f64]| (0..n).map(|i| (x(i, j) - center[j]) * v[i]).sum::<f64>();

    let (mut rows, mut last, mut worst) = (vec![9.0; n], vec![9.0; p], vec![0.0; p]);
    design.multiply(&center, &coef, &mut rows);
    (0..n)
        .for_each(|i| assert_close(rows[i], (0..p).map(|j| (x(i, j) - center[j]) * coef[j]).sum()));
    design.correlate(&center, &vectors[0], &mut last);
    (0..p).for_each(|j| assert_close(last[j], product(j, &vectors[0])));

    let slices: Vec<&[f64]> = vectors[..11].iter().map(Vec::as_slice).collect();
    let query = Query {
        center: &center,
        vectors: &slices,
        levels: &[2.0; 11],
        one_sided: false,
        joint: false,
    };
    design.screen(query, Screen { worst: &mut worst, last: &mut last });
    for j in 0..p {
        assert_close(2.0 * last[j], product(j, &vectors[10]));
        assert_close(
            2.0 * worst[j],
            slices.iter().map(|v| product(j, v).abs()).fold(0.0, f64::max),
        );
    }

    let total: f64 = noise(4, n).iter().map(|w| w + 1.5).sum();
    let weights: Vec<f64> = noise(4, n).iter().map(|w| (w + 1.5) / total).collect();
    let sums =
        design.survey(&[RowWeights { weights: &weights, target: &vectors[0] }], true).0.remove(0);
    for j in 0..p {
        let sum =
            |v: &[f64], power| (0..n).map(|i| v[i] * (x(i, j) - sums.shift[j]).powi(power)).sum();
        assert_close(sums.first[j], sum(&weights, 1));
        assert_close(sums.second[j], sum(&weights, 2));
        assert_close(sums.target[j], sum(&vectors[0], 1));
    }

    let picks: Vec<Pick> =
        (0..p).map(|index| Pick { index, center: center[index], scale: 1.0 }).collect();
    let columns = design.gather(&picks);
    let columns: Vec<&Column> = columns.iter().collect();
    for count in [1, 2, 5, 11, 24, 29, 41] {
        let products = Columns(&columns)
            .cross(&vectors.iter().take(count).map(|v| &v[..]).collect::<Vec<_>>());
        (0..p * count)
            .for_each(|at| assert_close(products[at], product(at / count, &vectors[at % count])));
    }
    for count in [1, 3] {
        let (factors, mut outs) = (noise(5, count * p), vectors[..count].to_vec());
        Columns(&columns)
            .combine(&factors, &mut outs.iter_mut().map(|out| &mut out[..]).collect::<Vec<_>>());
        for (k, i) in (0..count).flat_map(|k| (0..n).map(move |i| (k, i))) {
            let added: f64 = (0..p).map(|j| (x(i, j) - center[j]) * factors[k * p + j]).sum();
            assert_close(outs[k][i], vectors[k][i] + added);
        }
    }
    let mut first = p / 3;
    GramBuilder::default().extend(Columns(&columns), first, &weights, |count, products| {
        for k in first..first + count {
            let weighted: Vec<f64> = (0..n).map(|i| weights[i] * (x(i, k) - center[k])).collect();
            (0..=k)
                .for_each(|j| assert_close(products[j * count + k - first], product(j, &weighted)));
        }
        first += count;
    });

    let labels: Vec<u16> = (0..n).map(|i| u16::from(i % 3 == 1)).collect();
    let groups = RowGroups { count: 2, labels: &labels, weights: &weights };
    if let Some(mut moments) = design.moments(&groups, &[&vectors[1]]) {
        let other = moments.remove(1);
        moments[0].merge(&other);
        let z = |i: usize, j: usize| if j < p { x(i, j) } else { vectors[1][i] };
        let means: Vec<f64> = (0..=p).map(|j| (0..n).map(|i| weights[i] * z(i, j)).sum()).collect();
        for (j, k) in (0..=p).flat_map(|j| (0..=j).map(move |k| (j, k))) {
            let covariance =
                (0..n).map(|i| weights[i] * (z(i, j) - means[j]) * (z(i, k) - means[k]));
            assert_close(moments[0].covariance(j, k), covariance.sum());
            assert_close(moments[0].mean_less(j, 0.0), means[j]);
        }
    }
}

fn check_dense<T: Element>(store: fn(f64) -> T) {
    at_each_level(|| {
        for ((n, p), row_major) in
            SHAPES.into_iter().flat_map(|shape| [(shape, false), (shape, true)])
        {
            let data: Vec<T> = noise(0, n * p).into_iter().map(store).collect();
            let source = Source::new(&data, n, p, row_major);
            check_design(&Dense::new(&data, n, p, row_major), &|i, j| source.get(i, j));
        }
    });
}

#[test]
fn dense_kernels_match_plain_loops() {
    check_dense(|x| x + 2.0);
    check_dense(|x| x as f32);
    check_dense(|x| (127.0 * x) as i8);
    check_dense(|x| (255.0 * x * x) as u8);
}

#[test]
fn sparse_kernels_match_plain_loops() {
    at_each_level(|| {
        for (n, p) in SHAPES {
            let mut dense = noise(0, n * p);
            let (mut values, mut rows, mut starts) = (Vec::new(), Vec::new(), vec![0]);
            for (j, column) in dense.chunks_mut(n).enumerate() {
                // From empty columns to full ones.
                column.iter_mut().filter(|x| x.abs() > (j % 6) as f64 / 5.0).for_each(|x| *x = 0.0);
                rows.extend((0..n as i32).filter(|&i| column[i as usize] != 0.0));
                values.extend(column.iter().copied().filter(|&x| x != 0.0));
                starts.push(rows.len() as i32);
            }
            check_design(&Sparse::new(&values, &rows, &starts, n), &|i, j| dense[j * n + i]);
        }
    });
}

#[test]
fn the_vector_logistic_loss_matches_the_scalar_one() {
    at_each_level(|| {
        for eta in [-650.0, -40.0, -3.0, -0.34, -1e-9, 0.0, 1e-300, 0.7, 25.0, 650.0] {
            for (y, len) in [(0.0, 3), (1.0, 21)] {
                let mut residual = vec![0.0; len];
                let loss = logistic(&vec![y; len], &vec![eta; len], &vec![1.0; len], &mut residual);
                let Row { value, residual: slope } = Logistic.at(y, eta);
                assert!((loss / len as f64 / value - 1.0).abs() < 4e-15, "{eta} {y}");
                assert!(residual.iter().all(|r| (r / slope - 1.0).abs() < 4e-15), "{eta} {y}");
            }
        }
    });
}

#[test]
fn the_vector_poisson_loss_matches_the_scalar_one() {
    at_each_level(|| {
        for eta in [-300.0, -3.0, -1e-9, 0.0, 0.7, 1.9, 25.0, 400.0] {
            for (y, len) in [(0.0, 3), (0.25, 8), (1.0, 5), (7.0, 21), (1e9, 2)] {
                let [ys, etas, weights] = [y, eta, 1.0].map(|value| vec![value; len]);
                let mut residual = vec![0.0; len];
                let loss =
                    poisson([&ys, &Poisson.prepare(&ys, &weights), &etas, &weights], &mut residual);
                let row = Poisson.at(y, eta);
                // The predictor less log y is rounded, and the exponential magnifies that.
                let is_close = |a: f64, b: f64| (a - b).abs() <= 1e-13 * b.abs() + 1e-15 * y;
                assert!(is_close(loss / len as f64, row.value), "{eta} {y}");
                assert!(residual.iter().all(|&r| is_close(r, row.residual)), "{eta} {y}");
            }
        }
    });
}

#[test]
fn rotations_and_substitutions_solve_a_system() {
    let entry = |i: usize, j: usize| 0.8f64.powi(i.abs_diff(j) as i32);
    at_each_level(|| {
        for size in [2, 8, 9, 17, 45] {
            let mut factor = Cholesky::default();
            factor.append(size, |_, _| 0.0, entry, |_| 1.0);
            factor.delete(&[0]);
            let truth = noise(0, size - 1);
            let mut x: Vec<f64> =
                (1..size).map(|i| (1..size).map(|j| entry(i, j) * truth[j - 1]).sum()).collect();
            factor.solve(&mut x);
            x.iter().zip(truth).for_each(|(&x, truth)| assert_close(x, truth));
        }
    });
}

#[test]
fn selections_match_plain_loops() {
    at_each_level(|| {
        for (len, one_sided) in [(3, false), (8, true), (77, false), (200, true)] {
            let [worst, last, mut to_score, inverse] = [0, 1, 2, 3].map(|seed| noise(seed, len));
            let [worst, inverse] =
                [worst, inverse].map(|v| v.iter().map(|x| x + 1.5).collect::<Vec<_>>());
            to_score.iter_mut().for_each(|x| *x = x.max(0.0));
            let bounds = ScreenedColumns {
                worst: &worst,
                last: &last,
                to_score: &to_score,
                inverse: &inverse,
                shift: 0.3,
            };
            let (mut scores, mut unclear) = (vec![0.0; len.next_multiple_of(8)], Vec::new());
            digest(&bounds, &mut scores[..len], &mut unclear);
            let over = (0..len).filter(|&j| (worst[j] + 0.3 / inverse[j]) * to_score[j] > 1.0);
            assert!(over.eq(unclear.iter().map(|&j| j as usize)));
            assert!((0..len).all(|j| scores[j] == (last[j] * to_score[j]) as f32));

            let blend = Blend { sets: [&scores, &scores], weights: [-1.0, 4.0], one_sided };
            let score =
                |j: usize| 3.0 * f64::from(if one_sided { scores[j] } else { scores[j].abs() });
            let (mut peaks, mut found) = (vec![[0.0; 8]; len.div_ceil(24)], Vec::new());
            assert_eq!(
                survey_scores(&blend, 3, &mut peaks),
                (0..len).filter(|&j| score(j) > 1.0).count()
            );
            assert!((0..len).all(|j| score(j) <= peaks[j / 24][j % 8]));
            scores_over(&blend, 0.5, |j| found.push(j));
            assert!((0..len).filter(|&j| score(j) > 0.5).eq(found));
        }
    });
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_sketch_never_bounds_below_the_truth(
        (n, p, count, seed) in (1usize..700, 1usize..40, 1usize..12, 0usize..1000),
        (scale, mean, outlier, spike) in (-100i32..100, 0i32..10, 0i32..12, 0i32..8),
        (row_major, centered, one_sided, aligned) in any::<(bool, bool, bool, bool)>(),
    ) {
        let (scale, mean) = (10f64.powi(scale), 10f64.powi(mean) - 1.0);
        let mut data: Vec<f64> = noise(seed, n * p).iter().map(|x| scale * (mean + x)).collect();
        data[seed % (n * p)] *= 10f64.powi(outlier);
        let (source, center) = (Source::new(&data, n, p, row_major), vec![if centered { scale * mean } else { 0.0 }; p]);
        let mut vectors: Vec<Vec<f64>> = (0..count).map(|k| noise(seed + k + 1, n)).collect();
        vectors[0][seed % n] *= 10f64.powi(spike);
        if aligned {
            // The largest codes against the largest integers: the case that could overflow.
            (0..n).for_each(|i| vectors[0][i] = (source.get(i, 0) - scale * mean).signum());
        }
        let (vectors, levels): (Vec<&[f64]>, Vec<f64>) = (1..).zip(&vectors).map(|(k, v)| (&v[..], f64::from(k))).unzip();
        at_each_level(|| {
            let rows = RowWeights { weights: &vec![1.0 / n as f64; n], target: vectors[0] };
            let sketch = Dense::new(&data, n, p, row_major).survey(&[rows], true).1.unwrap();
            let (mut worst, mut last) = (vec![0.0; p], vec![0.0; p]);
            let query = Query { center: &center, vectors: &vectors, levels: &levels, one_sided, joint: false };
            sketch.screen(query, Screen { worst: &mut worst, last: &mut last });
            for j in 0..p {
                let column: Vec<f64> = (0..n).map(|i| source.get(i, j) - center[j]).collect();
                let (mut truth, mut size): (f64, f64) = (0.0, 0.0);
                for (v, level) in vectors.iter().zip(&levels) {
                    let product = column.iter().zip(*v).map(|(x, v)| x * v).sum::<f64>() / level;
                    truth = truth.max(if one_sided { product } else { product.abs() });
                    size = size.max((dot(&column, &column) * dot(v, v)).sqrt() / level);
                }
                assert!(truth <= worst[j], "the bound {} is under {truth}", worst[j]);
                assert!(worst[j] <= truth + 0.2 * size, "the bound {} is useless", worst[j]);
            }
        });
    }
}
