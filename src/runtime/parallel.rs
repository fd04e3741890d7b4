//! Parallel loops.
//!
//! Callers split work by the shape of the problem, never by the number of threads, so results do
//! not depend on that number. `cost` is the whole loop's work, as values read from memory.

use std::panic::resume_unwind;
use std::sync::Mutex;

use super::work::Scope;
use super::{CONTEXT, Context, checkpoint, count_reads};

/// The least cost that repays handing tasks to helpers that are awake: a few microseconds of work.
const WORTH_SHARING: usize = 12_000;
/// The least cost that repays waking helpers that sleep: some tens of microseconds of work.
const WORTH_WAKING: usize = 100_000;

/// The threads that a loop started here could use.
pub fn threads() -> usize {
    CONTEXT.with_borrow(|context| {
        let team = context.team.as_ref().filter(|team| !team.is_busy());
        team.map_or(1, |team| team.threads())
    })
}

/// Runs `task(0..count)` in any order.
pub fn for_each(count: usize, cost: usize, task: impl Fn(usize) + Sync) {
    // Whole jobs have the greatest cost, and count their own work.
    count_reads(if cost == usize::MAX { 0 } else { cost });
    let _uncounted = Scope::uncounted();
    if cost < WORTH_SHARING {
        return (0..count).for_each(task);
    }
    let team = CONTEXT.with_borrow(|context| context.team.clone());
    let team = team.filter(|team| !team.is_busy() && (cost >= WORTH_WAKING || team.is_awake()));
    match (team, u32::try_from(count)) {
        (Some(team), Ok(count @ 2..)) => team.run(count, &task),
        _ => (0..count).for_each(|index| {
            if cost >= WORTH_WAKING {
                checkpoint();
            }
            task(index);
        }),
    }
}

/// Runs `task(start, chunk)` on consecutive chunks of `size` items.
pub fn for_chunks<T: Send>(
    items: &mut [T],
    size: usize,
    cost: usize,
    task: impl Fn(usize, &mut [T]) + Sync,
) {
    struct Base<T>(*mut T);
    // SAFETY: tasks reach only disjoint chunks through it, and `T` may move between threads.
    unsafe impl<T: Send> Sync for Base<T> {}

    let (base, len, size) = (&Base(items.as_mut_ptr()), items.len(), size.max(1));
    for_each(len.div_ceil(size), cost, move |index| {
        let start = index * size;
        let size = size.min(len - start);
        // SAFETY: each index runs once, and its chunk is inside `items`, which we borrow mutably.
        task(start, unsafe { std::slice::from_raw_parts_mut(base.0.add(start), size) });
    });
}

/// The results of `task(0..count)`, in order.
pub fn map<R: Send>(count: usize, cost: usize, task: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let mut results: Vec<Option<R>> = (0..count).map(|_| None).collect();
    for_chunks(&mut results, 1, cost, |index, slot| slot[0] = Some(task(index)));
    results.into_iter().flatten().collect()
}

/// Like [`map`] for long jobs, such as folds. Threads beyond one a job go to the jobs' own loops.
pub fn map_jobs<R: Send>(count: usize, job: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let threads = threads();
    // Whole rounds keep every thread busy with a job. The jobs left over share the threads.
    let whole = count - count % threads;
    let mut results = map(whole, usize::MAX, &job);
    let share = threads / (count - whole).max(1);
    if share == threads {
        results.extend((whole..count).map(job));
    } else {
        results.extend(map(count - whole, usize::MAX, |index| {
            let call = CONTEXT.with_borrow(|context| context.call.clone());
            Context::enter(call, share, || job(whole + index)).unwrap_or_else(|e| resume_unwind(e))
        }));
    }
    results
}

/// [`map_jobs`] with one input moved into each job.
pub fn map_owned<T: Send, R: Send>(inputs: Vec<T>, job: impl Fn(T) -> R + Sync) -> Vec<R> {
    let inputs: Vec<Mutex<Option<T>>> =
        inputs.into_iter().map(|input| Mutex::new(Some(input))).collect();
    let results = map_jobs(inputs.len(), |index| {
        let input = inputs[index].lock().ok()?.take();
        input.map(&job)
    });
    results.into_iter().flatten().collect()
}
