//! The pass that extends a batch's certificates from the working set to the whole problem.
//!
//! A *suspect* is a column that a bound on its correlations cannot clear, so that it must be read.

use super::forecast::{Forecast, LARGEST_SCORE, forget_blocked};
use super::pace::Pace;
use super::segments;
use crate::design::{Column, Columns, Query, Screen};
use crate::engine::restricted::Solved;
use crate::engine::working::{Cache, WorkingSet};
use crate::kernels::{ScreenedColumns, digest};
use crate::problem::{Problem, Pull, net_pull};
use crate::runtime::{for_chunks, memory};

/// The columns in one task, where no sketch sets that.
const TASK_COLUMNS: usize = 4096;
/// Suspects may take one part in this many of the memory budget, and this many are always read.
const BUDGET_PARTS: usize = 4;
const LEAST_SUSPECTS: usize = 8;
/// Where X is cheap to read again, suspects take no more than this.
const NEARBY_BYTES: usize = 96 << 20;

/// One scan serves the residual and the dual point if their distance is under this share of the slack.
const NEAR: f64 = 0.5;

struct Flagged {
    coordinate: usize,
    /// A bound on its correlation over its threshold, at the worst of the batch.
    score: f64,
}

/// Some columns' scores for the forecast, and the suspects among them.
struct ScoreChunk<'a> {
    scores: &'a mut [f32],
    suspects: Vec<Flagged>,
}

/// What a check found.
pub struct Checked {
    /// How many solutions, from the first, hold for the whole problem.
    pub accepted: usize,
    /// Columns that violate at some solution, worst first.
    pub violators: Vec<usize>,
}

/// Screens every column against the batch, and returns the suspects, worst first. The forecast
/// learns from the pass. `scratch` is kept from one call to the next.
pub fn screen(
    batch: &[Solved],
    set: &WorkingSet,
    forecast: &mut Forecast,
    pace: &mut Pace,
    scratch: &mut Vec<f64>,
) -> Vec<usize> {
    let problem = set.problem();
    let lambdas: Vec<f64> =
        batch.iter().map(|solved| solved.alpha * problem.model.l1_ratio).collect();
    let allowed = pace.slack() * forecast.least_factor;
    let greatest = |distance: &dyn Fn(&Solved) -> f64| {
        let shares = batch.iter().zip(&lambdas).map(|(solved, lambda)| distance(solved) / lambda);
        shares.fold(0.0, f64::max)
    };
    // A column must be clear at the dual point, for the gap, and at the residual, for `kkt`. Where
    // the two are near each other, one scan serves both.
    let apart = greatest(&|solved| match &solved.theta {
        Some(theta) => problem.response.distance(theta, solved.residual()),
        None => 0.0,
    });
    let are_near = apart <= NEAR * allowed;
    let (mut scanned, mut scanned_lambdas, mut shift) = (Vec::new(), Vec::new(), 0.0);
    let residuals = (!are_near).then(|| batch.iter().map(Solved::residual).collect::<Vec<_>>());
    for vectors in residuals.into_iter().chain([batch.iter().map(Solved::dual_vector).collect()]) {
        let segments = segments::choose(&vectors, &lambdas, problem.response.per_weight(), allowed);
        scanned.extend(segments.ends.iter().flat_map(|&k| vectors[k].chunks(problem.n)));
        scanned_lambdas.extend(segments.ends.iter().map(|&k| lambdas[k]));
        shift = segments.distance.max(shift);
    }
    shift += greatest(&|solved| solved.certificate.dual.shift) + if are_near { apart } else { 0.0 };
    let (scores, to_score) = forecast.record(lambdas[lambdas.len() - 1]);
    let query = problem.query(&scanned, &scanned_lambdas);
    let mut suspects = match problem.has_blocks() {
        true => screen_groups(problem, query, shift, scores, scratch),
        false => screen_columns(set, query, shift, (scores, to_score), scratch),
    };
    suspects.retain(|suspect| !set.holds(suspect.coordinate));
    // A shorter batch has no residual to skip, and says nothing of the slack.
    if batch.len() > 2 {
        pace.adapt_slack(suspects.len());
    }
    // A group's columns have one score, and stay together.
    suspects.sort_unstable_by(|a, b| {
        let order = |suspect: &Flagged| (problem.group_of(suspect.coordinate), suspect.coordinate);
        b.score.total_cmp(&a.score).then_with(|| order(a).cmp(&order(b)))
    });
    suspects.into_iter().map(|suspect| suspect.coordinate).collect()
}

/// Scores each group from bounds on its columns' correlations. Each is widened by `shift`, to cover
/// the vectors that were not scanned.
fn screen_groups(
    problem: &Problem,
    query: Query,
    shift: f64,
    scores: &mut [f32],
    scratch: &mut Vec<f64>,
) -> Vec<Flagged> {
    scratch.resize(2 * problem.p, 0.0);
    let ((worst, last), inverse) = (scratch.split_at_mut(problem.p), &problem.scaling.inverse);
    problem.screen(query, Screen { worst, last });
    let (bounds, mut suspects) = (problem.model.bounds(), Vec::new());
    scores.fill(0.0);
    for group in problem.groups().each() {
        let seen = problem.entry_lambda(group, 0..1, |j, _| bounds.pull(last[j]) * inverse[j]);
        group.iter().for_each(|&j| scores[j] = seen.min(LARGEST_SCORE) as f32);
        let score = problem.entry_lambda(group, 0..1, |j, _| worst[j] * inverse[j] + shift);
        if !(score <= 1.0) {
            memory::reserve(&mut suspects, group.len());
            suspects.extend(group.iter().map(|&coordinate| Flagged { coordinate, score }));
        }
    }
    suspects
}

/// The same where each column is a block, so that its bound is used while it is in the cache.
fn screen_columns(
    set: &WorkingSet,
    query: Query,
    shift: f64,
    (scores, to_score): (&mut [f32], &[f64]),
    scratch: &mut Vec<f64>,
) -> Vec<Flagged> {
    let problem = set.problem();
    let width = problem.data.sketch().map_or(TASK_COLUMNS, |sketch| sketch.task_columns());
    let task = |scores| ScoreChunk { scores, suspects: Vec::new() };
    let mut tasks: Vec<ScoreChunk> = scores.chunks_mut(width).map(task).collect();
    let visit = |task: &mut ScoreChunk, first: usize, worst: &[f64], last: &[f64]| {
        let (to_score, inverse) = (&to_score[first..], &problem.scaling.inverse[first..]);
        let mut unclear = Vec::with_capacity(task.scores.len());
        let columns = ScreenedColumns { worst, last, to_score, inverse, shift };
        digest(&columns, task.scores, &mut unclear);
        unclear.retain(|&k| !set.holds(first + k as usize));
        let suspect = |k: usize| Flagged { coordinate: first + k, score: worst[k] * to_score[k] };
        task.suspects = memory::collect(unclear.iter().map(|&k| suspect(k as usize)));
    };
    if let Some(sketch) = problem.data.sketch() {
        sketch.scan(query, &mut tasks, visit);
    } else {
        scratch.resize(2 * problem.p, 0.0);
        let (worst, last) = scratch.split_at_mut(problem.p);
        problem.screen(query, Screen { worst, last });
        for_chunks(&mut tasks, 1, 4 * problem.p, |index, task| {
            let first = index * width;
            visit(&mut task[0], first, &worst[first..], &last[first..]);
        });
    }
    let mut suspects = memory::with_capacity(tasks.iter().map(|task| task.suspects.len()).sum());
    tasks.into_iter().for_each(|task| suspects.extend(task.suspects));
    forget_blocked(problem, scores);
    suspects
}

/// Reads the suspects exactly, a limited number at a time, until the batch's fate is known. The
/// columns that are `upcoming` come in the same read as the first of them.
pub fn examine(
    batch: &mut [Solved],
    suspects: &[usize],
    upcoming: &[usize],
    set: &WorkingSet,
    pace: &Pace,
    cache: &mut Cache,
) -> Checked {
    let problem = set.problem();
    let bytes = suspects.first().map_or(1, |&j| problem.design.column_bytes(j).max(1));
    let most_bytes = if pace.is_costly() { usize::MAX } else { NEARBY_BYTES };
    let room = (set.memory_budget() / BUDGET_PARTS).min(most_bytes) / bytes;
    let most = (pace.suspects(batch.len()) + set.len()).min(room.max(LEAST_SUSPECTS));
    let mut kept =
        [&suspects[..most.min(suspects.len())], &upcoming[..room.min(upcoming.len())]].concat();
    // Most suspects were suspects last time too, and are still at hand.
    kept.sort_unstable();
    if cache.len() > (2 * most).min(room) {
        cache.retain(|j, _| kept.binary_search(j).is_ok());
    }
    fetch(kept, set, cache);

    let mut verdict = Checked { accepted: batch.len(), violators: Vec::new() };
    let are_grouped = |&a: &usize, &b: &usize| problem.group_of(a) == problem.group_of(b);
    let mut start = 0;
    while start < suspects.len() {
        let is_boundary = |&end: &usize| !are_grouped(&suspects[end - 1], &suspects[end]);
        let end = (start + most..suspects.len()).find(is_boundary).unwrap_or(suspects.len());
        let (is_first, suspects) = (start == 0, &suspects[start..end]);
        start = end;
        fetch(suspects.to_vec(), set, cache);
        let columns: Vec<&Column> = suspects.iter().map(|j| &cache[j]).collect();
        let mut vectors: Vec<&[f64]> =
            batch.iter().flat_map(|solved| solved.residual().chunks(problem.n)).collect();
        // Where each solution's dual point is among the vectors.
        let mut duals = Vec::new();
        for (k, Solved { theta, .. }) in batch.iter().enumerate() {
            duals.push(if theta.is_some() { vectors.len() } else { k * problem.outputs() });
            vectors.extend(theta.iter().flat_map(|theta| theta.chunks(problem.n)));
        }
        let (products, count) = (Columns(&columns).cross(&vectors), vectors.len());
        let mut rest = &products[..];
        for group in suspects.chunk_by(are_grouped) {
            let own;
            (own, rest) = rest.split_at(group.len() * count);
            let fails = |(k, solved): (usize, &mut Solved)| {
                !extend(solved, problem, group, own, [k * problem.outputs(), duals[k]])
            };
            if let Some(first) = batch.iter_mut().enumerate().position(fails) {
                verdict.accepted = verdict.accepted.min(first);
                verdict.violators.extend(group);
            } else if !is_first {
                group.iter().for_each(|j| _ = cache.remove(j));
            }
        }
        // With this many violators, solving again is cheaper than reading on.
        if suspects.len() >= most && (verdict.accepted == 0 || 2 * verdict.violators.len() > most) {
            verdict.accepted = 0;
            break;
        }
    }
    verdict
}

/// Whether a solution's certificate holds for each block of a group. `products` has a row for each
/// member. Those with the residual, and with the vector that the dual point was made from, start at
/// `firsts`.
fn extend(
    solved: &mut Solved,
    problem: &Problem,
    group: &[usize],
    products: &[f64],
    firsts: [usize; 2],
) -> bool {
    let (certificate, alpha) = (&mut solved.certificate, solved.alpha);
    if !problem.has_blocks() {
        let term = problem.term(group[0], alpha);
        return certificate.extend(problem, &term, firsts.map(|at| term.pull(products[at])), 1.0);
    }
    let (term, width) = (problem.norm_term(group[0], alpha), (group.len() as f64).sqrt());
    let rows = group.iter().zip(products.chunks(products.len() / group.len()));
    problem.block_outputs().all(|outputs| {
        let pulls = firsts.map(|first| {
            let pulls = rows.clone().flat_map(|(&j, row)| {
                let own = problem.own_term(j, alpha);
                let sizes = outputs.clone().map(move |k| own.pull(row[first + k]));
                sizes.map(move |size| Pull { size, own_threshold: own.threshold })
            });
            net_pull(pulls, 1.0)
        });
        certificate.extend(problem, &term, pulls, width)
    })
}

/// Makes sure that the columns are held or cached.
fn fetch(mut coordinates: Vec<usize>, set: &WorkingSet, cache: &mut Cache) {
    coordinates.retain(|&j| !cache.contains_key(&j) && !set.holds(j));
    coordinates.sort_unstable();
    coordinates.dedup();
    cache.extend(coordinates.iter().copied().zip(set.problem().gather(&coordinates)));
}
