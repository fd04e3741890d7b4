//! Times each kernel at each SIMD level, beside a plain read of the same memory.
//!
//! `cargo bench` runs it on one thread. Each kernel alternates with its read, and the best run of
//! each counts, so the share holds on a noisy machine.

use std::hint::black_box;
use std::time::Instant;

use lassors::design::{
    Column, Columns, Dense, Design, GramBuilder, Pick, Query, RowGroups, RowWeights, Screen,
    Sketch, Sparse,
};
use lassors::kernels::{self, Element, Level};
use lassors::linalg::Cholesky;
use lassors::runtime::memory;

const N: usize = 1000;
const P: usize = 40_000;

fn values<T>(len: usize, store: impl Fn(f64) -> T) -> Vec<T> {
    let mut values = memory::with_capacity(len);
    // NumPy asks the same for its large arrays.
    memory::prefer_huge_pages(values.spare_capacity_mut());
    values.extend((0..len).map(|i| store((i.wrapping_mul(2_654_435_761) % 1021) as f64 / 1021.0)));
    values
}

fn seconds(work: &mut dyn FnMut()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// Reports a kernel that reads as many bytes as `memory` has.
fn streaming(name: &str, memory: &[f64], mut work: impl FnMut()) {
    let (mut own, mut plain) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..5 {
        own = own.min(seconds(&mut work));
        plain = plain.min(seconds(&mut || _ = black_box(kernels::dot(memory, memory))));
    }
    let rate = |seconds: f64| size_of_val(memory) as f64 / seconds / 1e9;
    println!(
        "  {name:36}{:6.1} GB/s   plain read{:6.1} GB/s  {:4.0}%",
        rate(own),
        rate(plain),
        100.0 * plain / own
    );
}

fn computing(name: &str, count: usize, unit: &str, mut work: impl FnMut()) {
    let best = (0..5).map(|_| seconds(&mut work)).fold(f64::INFINITY, f64::min);
    println!("  {name:36}{:6.2} {unit}", count as f64 / best / 1e9);
}

fn dense<T: Element>(label: &str, data: &[T], memory: &[f64], row_major: bool) {
    let (design, memory) = (Dense::new(data, N, P, row_major), &memory[..size_of_val(data) / 8]);
    let (center, v, weights) =
        (values(P, |x| x + 1.0), values(N, |x| x - 0.5), vec![1.0 / N as f64; N]);
    let (mut rows, mut last, mut worst) = (vec![0.0; N], vec![0.0; P], vec![0.0; P]);
    let sets = [RowWeights { weights: &weights, target: &v }];
    streaming(&format!("X b, {label}"), memory, || design.multiply(&center, &center, &mut rows));
    streaming(&format!("X'v, {label}"), memory, || design.correlate(&center, &v, &mut last));
    streaming(&format!("statistics, {label}"), memory, || drop(design.survey(&sets, false)));
    streaming(&format!("statistics and sketch, {label}"), memory, || {
        drop(design.survey(&sets, true))
    });
    let (vectors, levels) = ([&v[..]; 8], [1.0; 8]);
    let query = |count| Query {
        center: &center,
        vectors: &vectors[..count],
        levels: &levels[..count],
        one_sided: false,
        joint: false,
    };
    streaming(&format!("X'V, 8 vectors, {label}"), memory, || {
        design.screen(query(8), Screen { worst: &mut worst, last: &mut last })
    });
    if size_of::<T>() == 8 && !row_major {
        let sketch = design.survey(&sets, true).1.expect("a dense matrix has a sketch");
        for count in [1, 2, 8] {
            let scan =
                || sketch.screen(query(count), Screen { worst: &mut worst, last: &mut last });
            streaming(
                &format!("sketch scan, {count} at once"),
                &memory[..Sketch::bytes(N, P) / 8],
                scan,
            );
        }
    }
}

fn sparse(data: &[f64]) {
    let (n, each, p) = (5000, 100, 100_000);
    let rows: Vec<i32> = (0..each * p).map(|at| (at % each * 50 + at * 7919 % 49) as i32).collect();
    let starts: Vec<i32> = (0..=p).map(|j| (j * each) as i32).collect();
    let design = Sparse::new(&data[..each * p], &rows, &starts, n);
    let (center, v, mut out) = (vec![0.0; p], values(n, |x| x), vec![0.0; p]);
    streaming("X'v, sparse", &data[..each * p * 12 / 8], || {
        design.correlate(&center, &v, &mut out)
    });
}

fn blocked(data: &[f64]) {
    let (n, p, weights) = (100_000, 200, vec![1.0; 100_000]);
    let (tall, groups) = (
        Dense::new(&data[..n * p], n, p, false),
        RowGroups { count: 1, labels: &[], weights: &weights },
    );
    computing("Gram of 100,000 x 200", n * p * p, "GFlop/s", || {
        drop(tall.moments(&groups, &[&weights]))
    });
    let columns =
        Dense::new(data, N, P, false).gather(&(0..600).map(Pick::raw).collect::<Vec<_>>());
    let columns: Vec<&Column> = columns.iter().collect();
    let gram = || {
        GramBuilder::default()
            .extend(Columns(&columns), 0, &weights[..N], |_, products| _ = black_box(products))
    };
    computing("Gram of 600 gathered columns", N * 600 * 600, "GFlop/s", gram);
    let (mut factor, mut x) = (Cholesky::default(), vec![1.0; 3000]);
    factor.append(3000, |_, _| 0.0, |i, j| if i == j { 2.0 } else { 0.5 }, |_| 1.0);
    streaming("Cholesky solve, 3,000", &data[..3000 * 3000], || factor.solve(&mut x));
    let mut residual = vec![0.0; n];
    computing("logistic loss", n, "G rows/s", || {
        _ = black_box(kernels::logistic(&weights, data, &weights, &mut residual))
    });
}

fn main() {
    let (double, single) = (values(N * P, |x| x), values(N * P, |x| x as f32));
    for level in Level::available() {
        kernels::set_level(level);
        println!("{}, {N} x {P}", level.name());
        dense("float64, F", &double, &double, false);
        dense("float64, C", &double, &double, true);
        dense("float32, F", &single, &double, false);
        sparse(&double);
        blocked(&double);
    }
}
