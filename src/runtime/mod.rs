//! Threads, cancellation, progress and memory for one call.
//!
//! Numerical code has no error paths. A cancelled call, a failed allocation or a failed callback
//! unwinds through it ([`fail`]) to [`run`], which returns the [`Error`].

mod error;
pub mod memory;
mod parallel;
mod pool;
mod team;
mod work;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub use error::{Error, Flaw, fail};
pub use parallel::{for_chunks, for_each, map, map_jobs, map_owned, threads};
use team::Team;
pub use work::{Work, count, count_reads, counted};

/// Short enough that Ctrl-C seems to act at once, and long enough that taking the GIL costs little.
const POLL_INTERVAL: Duration = Duration::from_millis(40);

/// Told the units of work done and expected, on the calling thread. It may [`fail`].
pub type Poll = Box<dyn FnMut(usize, usize) + Send>;

/// Columns of a square matrix between checkpoints: milliseconds of work at the largest sizes.
const COLUMNS_PER_CHECKPOINT: usize = 256;

/// A poll, and when it last ran.
struct Poller {
    poll: Poll,
    last: Instant,
}

/// What all threads of one call share.
#[derive(Default)]
struct Call {
    cancelled: AtomicBool,
    done: AtomicUsize,
    total: AtomicUsize,
    /// Set by [`report`], after which [`expect`] and [`advance`] do nothing.
    is_reported: AtomicBool,
}

/// A thread's place in a call. Without a team, its loops are serial.
#[derive(Clone, Default)]
struct Context {
    call: Option<Arc<Call>>,
    team: Option<Arc<Team>>,
}

thread_local! {
    static CONTEXT: RefCell<Context> = RefCell::default();
    static POLL: RefCell<Option<Poller>> = const { RefCell::new(None) };
}

impl Context {
    /// Runs `work` with `threads` threads in `call`, and catches what unwinds out of it.
    fn enter<T>(
        call: Option<Arc<Call>>,
        threads: usize,
        work: impl FnOnce() -> T,
    ) -> std::thread::Result<T> {
        let team = (threads > 1).then(|| Arc::new(Team::new(threads - 1, call.clone())));
        let outer = CONTEXT.replace(Context { call, team });
        let result = memory::reusing(|| catch_unwind(AssertUnwindSafe(work)));
        if let Some(team) = CONTEXT.replace(outer).team {
            team.dismiss();
        }
        result
    }
}

/// Runs `work` on this thread, with up to `threads - 1` others for its parallel loops.
pub fn run<T>(threads: usize, poll: Option<Poll>, work: impl FnOnce() -> T) -> Result<T, Error> {
    let outer = POLL.replace(poll.map(|poll| Poller { poll, last: Instant::now() }));
    let result = Context::enter(Some(Arc::default()), threads, work);
    POLL.set(outer);
    result.map_err(Error::from_unwind)
}

fn with_call(action: impl FnOnce(&Call)) {
    CONTEXT.with_borrow(|context| context.call.as_deref().map(action));
}

/// Ends the call here if it was cancelled. Every loop that can run for milliseconds calls this.
pub fn checkpoint() {
    let (mut done, mut total, mut cancelled) = (0, 0, false);
    with_call(|call| {
        (done, total) = (call.done.load(Relaxed), call.total.load(Relaxed));
        cancelled = call.cancelled.load(Relaxed);
    });
    if cancelled {
        fail(Error::Cancelled);
    }
    // The callback may start a call of its own, so it runs outside the cell.
    let is_due = |poller: &mut Poller| poller.last.elapsed() > POLL_INTERVAL;
    if let Some(Poller { mut poll, .. }) = POLL.with_borrow_mut(|poller| poller.take_if(is_due)) {
        poll(done, total);
        POLL.set(Some(Poller { poll, last: Instant::now() }));
    }
}

/// A [`checkpoint`] now and then, for a loop over the columns of a square matrix.
#[inline]
pub fn checkpoint_at(column: usize) {
    if column % COLUMNS_PER_CHECKPOINT == COLUMNS_PER_CHECKPOINT - 1 {
        checkpoint();
    }
}

/// Sets how many units of work the call expects.
pub fn expect(total: usize) {
    with_counting_call(|call| call.total.store(total, Relaxed));
}

/// Counts units of work as done.
pub fn advance(units: usize) {
    with_counting_call(|call| _ = call.done.fetch_add(units, Relaxed));
}

/// Sets the progress of a call that fits many batches of paths, and counts in units of its own.
pub fn report(done: usize, total: usize) {
    with_call(|call| {
        call.is_reported.store(true, Relaxed);
        call.done.store(done, Relaxed);
        call.total.store(total, Relaxed);
    });
}

fn with_counting_call(action: impl FnOnce(&Call)) {
    with_call(|call| {
        if !call.is_reported.load(Relaxed) {
            action(call);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_task_runs_once() {
        for threads in [1, 2, 5] {
            let squares = run(threads, None, || map(1000, usize::MAX, |i| i * i)).unwrap();
            assert!(squares.iter().enumerate().all(|(i, &s)| s == i * i));
        }
    }

    #[test]
    fn jobs_nest_loops() {
        let sum = |job| map(50, usize::MAX, |i| i + job).iter().sum::<usize>();
        let sums = run(6, None, || map_jobs(3, sum)).unwrap();
        assert_eq!(sums, [1225, 1275, 1325]);
    }

    #[test]
    fn a_failed_poll_ends_every_thread() {
        let poll: Poll = Box::new(|_, _| fail(Error::Invalid("stop".into())));
        let spin = |_| loop {
            checkpoint();
        };
        let result = run(3, Some(poll), || for_each(3, usize::MAX, spin));
        assert!(matches!(result, Err(Error::Invalid(why)) if why == "stop"));
    }

    #[test]
    fn a_panic_in_a_task_becomes_an_error() {
        let result = run(2, None, || for_each(64, usize::MAX, |i| assert_ne!(i, 63)));
        assert!(matches!(result, Err(Error::Internal(_))));
    }

    #[test]
    fn an_impossible_allocation_is_an_error() {
        let result = run(1, None, || memory::zeros::<f64>(1 << 55));
        assert!(matches!(result, Err(Error::OutOfMemory(_))));
    }
}
