//! The first pass over X, which a batch of jobs shares. It takes either their moments, or their
//! column sums and the sketch. A job whose statistics were kept needs no pass.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use super::Job;
use crate::data::{Fold, MomentsShare, Partition, Prepared};
use crate::design::{RowWeights, Sums};
use crate::engine::Demand;
use crate::linalg::max_abs;
use crate::problem::Response;
use crate::runtime::memory;

/// A pass takes the sums of this many sets of weights, or of as many as fit these bytes.
const LEAST_SETS: usize = 16;
const BATCH_BYTES: usize = 32 << 20;
/// The vectors of one value a row that a [`Response`] holds for each output.
const ROW_VECTORS: usize = 5;

/// What one job knows of X.
pub enum Statistics<'a> {
    Moments(MomentsShare),
    /// The sums for each output, under the response's weights and with its null residual.
    Sums(Box<Response<'a>>, Vec<Sums>),
}

pub struct Batch<'a> {
    /// For one job or more. None for a job that is `survey_only`.
    pub statistics: Vec<Option<Statistics<'a>>>,
    /// Whether X was read.
    pub is_surveyed: bool,
}

/// The batch that starts at job `first`.
pub fn next_batch<'a>(prepared: &mut Prepared, jobs: &[Job<'a>], first: usize) -> Batch<'a> {
    // Jobs that could share moments with the one before were offered them along with it.
    let is_offered = first == 0 || !shares_moments(&jobs[first - 1], &jobs[first]);
    let by_moments = is_offered.then(|| take_moments(prepared, &jobs[first..])).flatten();
    by_moments.unwrap_or_else(|| take_sums(prepared, &jobs[first..]))
}

fn allows_moments(job: &Job) -> bool {
    job.solver.uses_moments() && Demand::allows_moments(&job.model)
}

fn shares_moments(a: &Job, b: &Job) -> bool {
    let places = |job: &Job| [job.weights, job.offset].map(|values| values.map(<[f64]>::as_ptr));
    allows_moments(a) && allows_moments(b) && places(a) == places(b)
}

fn kept_moments<'p>(prepared: &'p Prepared, job: &Job) -> Option<&'p MomentsShare> {
    prepared.moments(job.key?).filter(|_| allows_moments(job))
}

fn is_kept(prepared: &Prepared, job: &Job) -> bool {
    kept_moments(prepared, job).is_some() || job.key.and_then(|key| prepared.sums(key)).is_some()
}

/// One Gram matrix for each group of rows, and one `X'Y`, for the first jobs that can share them.
/// None where the sums would serve better.
fn take_moments<'a>(prepared: &mut Prepared, jobs: &[Job<'a>]) -> Option<Batch<'a>> {
    let (design, first) = (prepared.design, jobs[0]);
    let lacks_them = |job: &&Job| shares_moments(&first, job) && !is_kept(prepared, job);
    let jobs = &jobs[..jobs.iter().take_while(lacks_them).count()];
    let (n, p) = design.shape();
    let (mut folds, mut responses) = (Vec::<Fold>::new(), Vec::<&[f64]>::new());
    let mut numbers = HashMap::new();
    let place = |job: &Job<'a>| {
        // The jobs of one y come together. If they do not, it only takes a second column.
        if responses.last().is_none_or(|&last| !std::ptr::eq(last, job.y)) {
            responses.push(job.y);
        }
        let number = |fold: Fold<'a>| {
            *numbers.entry([fold.train, fold.test].map(std::ptr::from_ref)).or_insert_with(|| {
                folds.push(fold);
                folds.len() - 1
            })
        };
        (job.fold.map(number), p + responses.len() - 1)
    };
    let places = memory::collect(jobs.iter().map(place));
    let groups = folds.len().min(Partition::MOST);
    if jobs.is_empty() || !first.demand(design).prefers_moments(jobs.len(), groups) {
        return None;
    }
    let less_offset = |&y: &&'a [f64]| match first.offset {
        None => Cow::Borrowed(y),
        Some(offset) => Cow::Owned(memory::collect((0..n).map(|row| y[row] - offset[row]))),
    };
    let responses = memory::collect(responses.iter().map(less_offset));
    let responses = memory::collect(responses.iter().map(|y| &**y));
    let top = first.weights.map_or(1.0, |weights| max_abs(weights.iter().copied()));
    let weights = memory::collect((0..n).map(|row| first.weight(row) / top));
    let partition = Arc::new(Partition::new(design, &responses, &weights, &folds)?);
    let statistics = jobs.iter().zip(places).map(|(job, (fold, response))| {
        let share = MomentsShare { partition: Arc::clone(&partition), fold, response };
        job.key.iter().for_each(|&key| prepared.keep_moments(key, share.clone()));
        (!job.survey_only).then_some(Statistics::Moments(share))
    });
    Some(Batch { statistics: memory::collect(statistics), is_surveyed: true })
}

/// The first jobs, as many as there is room for, with one pass for those that have nothing kept.
fn take_sums<'a>(prepared: &mut Prepared, jobs: &[Job<'a>]) -> Batch<'a> {
    let (design, (n, p)) = (prepared.design, prepared.design.shape());
    let wants_sketch =
        |job: &Job<'a>| job.solver.uses_sketch() && job.demand(design).prefers_sketch();
    // A job that has a leader has its leader's demand.
    let wants_sketch = jobs.iter().filter(|job| job.leader.is_none()).any(wants_sketch);
    let set_bytes = Sums::bytes(p) + ROW_VECTORS * size_of::<f64>() * n;
    let sets = (BATCH_BYTES.min(jobs[0].memory_budget) / set_bytes).max(LEAST_SETS);
    // Two at least, so that threads can share them.
    let size = (sets / jobs[0].model.loss.outputs()).max(2);

    let (mut statistics, mut lacking, mut held) = (Vec::new(), Vec::new(), 0);
    for (index, job) in jobs.iter().enumerate() {
        let is_kept = is_kept(prepared, job);
        let has_its_key = |(other, _): &(usize, Response)| jobs[*other].key == job.key;
        let can_be_kept =
            || prepared.has_room((lacking.len() + 1) * job.model.loss.outputs(), job.memory_budget);
        if job.survey_only && (is_kept || !can_be_kept() || lacking.iter().any(has_its_key)) {
            statistics.push(None);
            continue;
        }
        if held == size {
            break;
        }
        held += 1;
        statistics.push(if is_kept { from_kept(prepared, job) } else { None });
        lacking.extend((!is_kept).then(|| (index, job.response(n))));
    }
    let rows = lacking.iter().flat_map(|(_, response)| {
        let weights = &response.weights;
        response.null.residual.chunks(n).map(|target| RowWeights { weights, target })
    });
    let (rows, is_surveyed): (Vec<RowWeights>, _) = (rows.collect(), !lacking.is_empty());
    let sums = if is_surveyed { prepared.survey(&rows, wants_sketch) } else { Vec::new() };
    let mut sums = sums.into_iter();
    for (index, response) in lacking {
        let job = &jobs[index];
        let sums: Vec<Sums> = sums.by_ref().take(job.model.loss.outputs()).collect();
        job.key.iter().for_each(|&key| prepared.keep_sums(key, &sums, job.memory_budget));
        statistics[index] = (!job.survey_only).then(|| Statistics::Sums(Box::new(response), sums));
    }
    Batch { statistics, is_surveyed }
}

fn from_kept<'a>(prepared: &Prepared, job: &Job<'a>) -> Option<Statistics<'a>> {
    if let Some(share) = kept_moments(prepared, job) {
        return Some(Statistics::Moments(share.clone()));
    }
    let sums = prepared.sums(job.key?)?.iter().map(Sums::copy).collect();
    Some(Statistics::Sums(Box::new(job.response(prepared.design.shape().0)), sums))
}
