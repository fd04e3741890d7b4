//! The pool threads that help one thread with its parallel loops.
//!
//! Many loops take tens of microseconds, which is less than waking a thread does. So a helper is a
//! rayon job that stays, watching for the next loop, until none has come for a while. The owner
//! works too and never waits for a helper to arrive, so a busy machine does not hold it up.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::{Call, Context, Error, checkpoint, pool};

/// How long a helper waits for another loop before it goes back to the pool.
const PATIENCE: Duration = Duration::from_millis(2);
/// Pauses that spin before a waiting thread yields its core: about the cost of one system call.
const SPINS: u32 = 200;
/// Pauses after which the owner takes a helper's task to be a long one, and sleeps between looks.
const PAUSES_BEFORE_SLEEP: u32 = 5000;
/// That sleep, which adds little to a task that has already taken a millisecond.
const SLEEP: Duration = Duration::from_micros(50);

/// One parallel loop. It lives on its owner's stack.
struct Loop<'a> {
    task: &'a (dyn Fn(usize) + Sync),
    /// The tasks not yet taken: start in the low half, end in the high half.
    open: AtomicU64,
    failure: Mutex<Option<Box<dyn Any + Send>>>,
}

impl Loop<'_> {
    /// The owner takes from the front and helpers from the back, so that a repeated loop finds its
    /// data in the same core's cache.
    fn take(&self, front: bool) -> Option<usize> {
        let shrink = |open: u64| {
            let rest = if front { open + 1 } else { open.wrapping_sub(1 << 32) };
            ((open & 0xffff_ffff) < (open >> 32)).then_some(rest)
        };
        let open = self.open.fetch_update(Relaxed, Relaxed, shrink).ok()?;
        Some(if front { open & 0xffff_ffff } else { (open >> 32) - 1 } as usize)
    }

    /// If `work` fails, cancels the call, and keeps the first failure that is not a cancellation.
    fn guard(&self, call: Option<&Call>, work: impl FnOnce()) {
        let Err(payload) = catch_unwind(AssertUnwindSafe(work)) else {
            return;
        };
        self.open.store(0, Relaxed);
        let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        let is_cancellation =
            |old: &Box<dyn Any + Send>| matches!(old.downcast_ref(), Some(Error::Cancelled));
        if failure.as_ref().is_none_or(is_cancellation) {
            *failure = Some(payload);
        }
        if let Some(call) = call {
            call.cancelled.store(true, Relaxed);
        }
    }
}

pub(super) struct Team {
    helpers: usize,
    call: Option<Arc<Call>>,
    current: AtomicPtr<Loop<'static>>,
    /// Counts the loops published.
    epoch: AtomicUsize,
    /// Helpers that may be reading `current`.
    inside: AtomicUsize,
    /// Helpers that are queued or running.
    summoned: AtomicUsize,
    dismissed: AtomicBool,
}

/// Spins briefly, then lets other threads have the core.
fn pause(round: &mut u32) {
    *round = round.saturating_add(1);
    if *round < SPINS {
        std::hint::spin_loop();
    } else {
        std::thread::yield_now();
    }
}

impl Team {
    pub fn new(helpers: usize, call: Option<Arc<Call>>) -> Self {
        Self {
            helpers,
            call,
            current: AtomicPtr::default(),
            epoch: AtomicUsize::new(0),
            inside: AtomicUsize::new(0),
            summoned: AtomicUsize::new(0),
            dismissed: AtomicBool::new(false),
        }
    }

    pub fn threads(&self) -> usize {
        self.helpers + 1
    }

    /// Whether a loop is running, so that another would be nested in it.
    pub fn is_busy(&self) -> bool {
        !self.current.load(Relaxed).is_null()
    }

    pub fn is_awake(&self) -> bool {
        self.summoned.load(Relaxed) > 0
    }

    pub fn dismiss(&self) {
        self.dismissed.store(true, Relaxed);
    }

    fn summon(self: &Arc<Self>, wanted: usize) {
        let missing = wanted.saturating_sub(self.summoned.load(Relaxed));
        if missing > 0
            && let Some(pool) = pool::get(self.helpers)
        {
            self.summoned.fetch_add(missing, Relaxed);
            for _ in 0..missing {
                let team = self.clone();
                pool.spawn(move || {
                    _ = Context::enter(team.call.clone(), 1, || team.help());
                    team.summoned.fetch_sub(1, Relaxed);
                });
            }
        }
    }

    fn help(&self) {
        let (mut seen, mut idle_since, mut round) = (0, Instant::now(), 0);
        while !self.dismissed.load(Relaxed) && (round < SPINS || idle_since.elapsed() < PATIENCE) {
            let epoch = self.epoch.load(SeqCst);
            if epoch == seen {
                pause(&mut round);
                continue;
            }
            self.inside.fetch_add(1, SeqCst);
            // SAFETY: the owner clears `current` and then waits for `inside` to be 0 before its
            // loop goes out of scope. We raised `inside` first, so a loop seen here outlives us.
            if let Some(current) = unsafe { self.current.load(SeqCst).as_ref() } {
                self.work(current, false);
            }
            self.inside.fetch_sub(1, SeqCst);
            (seen, idle_since, round) = (epoch, Instant::now(), 0);
        }
    }

    fn work(&self, current: &Loop, front: bool) {
        current.guard(self.call.as_deref(), || {
            while let Some(index) = current.take(front) {
                checkpoint();
                (current.task)(index);
            }
        });
    }

    /// Runs `task(0..count)`, and returns when all have ended.
    pub fn run(self: &Arc<Self>, count: u32, task: &(dyn Fn(usize) + Sync)) {
        self.summon(self.helpers.min(count as usize - 1));
        let current =
            Loop { task, open: AtomicU64::new(u64::from(count) << 32), failure: Mutex::new(None) };
        // Nothing between here and the end of the wait may unwind: helpers borrow `current`.
        self.current.store(ptr::from_ref(&current).cast_mut().cast(), SeqCst);
        self.epoch.fetch_add(1, SeqCst);
        self.work(&current, true);
        self.current.store(ptr::null_mut(), SeqCst);
        let mut round = 0;
        while self.inside.load(SeqCst) > 0 {
            pause(&mut round);
            if round > PAUSES_BEFORE_SLEEP {
                current.guard(self.call.as_deref(), checkpoint);
                std::thread::sleep(SLEEP);
            }
        }
        if let Some(payload) =
            (current.failure.into_inner()).unwrap_or_else(PoisonError::into_inner)
        {
            resume_unwind(payload);
        }
    }
}
