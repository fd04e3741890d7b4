//! Many paths on one X.
//!
//! Jobs are taken a batch at a time, and a batch shares one survey of X. Threads take whole jobs
//! where there are enough. Batches follow from shapes alone, so no result depends on the threads.

use std::sync::Arc;

use super::follow::follow_path;
use super::survey::{Batch, Statistics, next_batch};
use super::{Grid, Job, Path};
use crate::data::{Data, MomentsShare, Partition, Prepared, Regression};
use crate::design::{Design, Sums};
use crate::engine;
use crate::problem::{Problem, Response, Scaling};
use crate::runtime::{self, memory};

/// A job that may copy this many bytes of columns runs alone, if they have this many rows each.
const LARGE_COPY: usize = 1 << 30;
const LONG_COLUMN: usize = 1 << 18;

/// A path for each job. That of a job that is `survey_only` is empty.
pub fn fit_many(prepared: &mut Prepared, jobs: &[Job]) -> Vec<Path> {
    let (n, p) = prepared.design.shape();
    // Room for the vectors that are too short-lived to be allocated with care.
    let room =
        |job: &Job| (64 * (n + p) + 256 * job.grid.len()).saturating_mul(job.model.loss.outputs());
    memory::require(jobs.iter().map(room).max().unwrap_or(0));
    let jobs = memory::collect(jobs.iter().map(|job| {
        let has_alpha = !matches!(job.grid, Grid::Given([0.0, ..]));
        Job { model: job.model.simplified(has_alpha), ..*job }
    }));
    let mut paths: Vec<Option<Path>> = memory::collect(jobs.iter().map(|_| None));
    runtime::expect(expected_fits(&jobs, &paths));
    let mut first = 0;
    while first < jobs.len() {
        let Batch { statistics, is_surveyed } = next_batch(prepared, &jobs, first);
        let count = statistics.len();
        let ready = (first..).zip(statistics).filter_map(|(index, known)| Some((index, known?)));
        let (leaders, followers) = ready.partition(|&(index, _)| jobs[index].leader.is_none());
        for round in <[Vec<_>; 2]>::from((leaders, followers)) {
            let are_large = round.iter().any(|(_, known)| is_large(prepared.design, known));
            let fit = |(index, statistics): (usize, Statistics)| {
                let job = after_leader(jobs[index], &paths);
                let (path, work) = runtime::counted(|| run(&job, prepared, statistics));
                (index, Path { work, ..path })
            };
            let fitted = match are_large {
                true => round.into_iter().map(fit).collect(),
                false => runtime::map_owned(round, fit),
            };
            fitted.into_iter().for_each(|(index, path)| paths[index] = Some(path));
            runtime::expect(expected_fits(&jobs, &paths));
        }
        paths[first].get_or_insert_default().work.surveys += usize::from(is_surveyed);
        first += count;
    }
    memory::collect(paths.into_iter().map(Option::unwrap_or_default))
}

impl Prepared<'_> {
    /// Readies X for this many jobs like `job`, each with a column of X as its y. If they are best
    /// served by one Gram matrix, it is kept: under key j for column j, and under p for `job`'s y.
    pub fn share_moments(&mut self, job: &Job, jobs: usize) -> bool {
        let (design, (n, p)) = (self.design, self.design.shape());
        if !job.demand(design).prefers_moments(jobs, 0) {
            return false;
        }
        let weights = memory::collect((0..n).map(|row| job.weight(row)));
        let Some(partition) = Partition::new(design, &[job.y], &weights, &[]) else { return false };
        let partition = Arc::new(partition);
        for response in 0..=p {
            let share = MomentsShare { partition: Arc::clone(&partition), fold: None, response };
            self.keep_moments(response, share);
        }
        true
    }
}

/// Whether jobs take turns. Threads share the loops over such long columns well, while jobs side by
/// side would each hold a copy of them.
fn is_large(design: &dyn Design, statistics: &Statistics) -> bool {
    let (n, p) = design.shape();
    matches!(statistics, Statistics::Sums(..))
        && n >= LONG_COLUMN.max(p)
        && (0..p).map(|j| design.column_bytes(j)).sum::<usize>() > LARGE_COPY
}

/// A path may end early, and those that it leads then do too.
fn expected_fits(jobs: &[Job], paths: &[Option<Path>]) -> usize {
    let fits = |(index, job): (usize, &Job)| match &paths[job.leader.unwrap_or(index)] {
        Some(path) => path.alphas.len(),
        None => job.positions().len(),
    };
    jobs.iter().enumerate().filter(|(_, job)| !job.survey_only).map(fits).sum()
}

fn after_leader<'a>(job: Job<'a>, paths: &'a [Option<Path>]) -> Job<'a> {
    match job.leader.and_then(|leader| paths[leader].as_ref()) {
        Some(leader) => {
            Job { grid: Grid::Given(&leader.alphas), window: None, max_features: None, ..job }
        }
        None => job,
    }
}

fn run(job: &Job, prepared: &Prepared, statistics: Statistics) -> Path {
    match statistics {
        Statistics::Moments(share) => run_on_moments(job, prepared.design, &share),
        Statistics::Sums(response, sums) => run_on_rows(job, prepared, *response, sums),
    }
}

fn run_on_rows(job: &Job, prepared: &Prepared, response: Response, sums: Vec<Sums>) -> Path {
    let scaling = Scaling::new(sums, &job.model, prepared.design, &response);
    let data = Data::Rows { sketch: prepared.sketch() };
    let problem = Problem::new(job.model, prepared.design, data, response, scaling);
    let mut path = follow_path(job, &problem);
    if let Some(fold) = job.fold {
        path.for_each_final(|path| path.test_loss = Some(path.test_loss_on(job, &problem, fold)));
    }
    path
}

fn run_on_moments(job: &Job, design: &dyn Design, share: &MomentsShare) -> Path {
    let train = share.partition.train(share.fold);
    let train = Regression { all: &train, response: share.response };
    let problem = |response| {
        let scaling = Scaling::from_moments(train, &job.model, design, &response);
        Problem::new(job.model, design, Data::Moments(train), response, scaling)
    };
    let with_rows = || follow_path(job, &problem(job.response(design.shape().0)));
    let is_column = share.response < train.all.p;
    let is_one_of_many =
        (is_column || engine::skips_rows(train.all.responses())) && job.relax.is_empty();
    if share.fold.is_none() && !is_one_of_many {
        return with_rows();
    }
    let rowless = problem(Response::from_moments(job.model.loss, train, job.model.fit_intercept));
    let mut path = follow_path(job, &rowless);
    // Only the rows can take a fit past the rounding error of a Gram matrix.
    if path.stalled.contains(&true) {
        path = with_rows();
    }
    let Some((fold, number)) = job.fold.zip(share.fold) else { return path };
    let test = share.partition.test(number);
    let test = Regression { all: &test, response: share.response };
    path.for_each_final(|path| {
        let by_moments = path.squared_loss_on(test, &rowless.scaling.center);
        path.test_loss = Some(by_moments.unwrap_or_else(|| path.test_loss_on(job, &rowless, fold)));
    });
    path
}
