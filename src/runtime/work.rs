//! Counts of the work that a job does. They follow from shapes alone, so they are the same on any
//! machine and with any number of threads, and a test can bound them.
//!
//! A parallel loop is counted once, by its stated cost, on the thread that starts it.

use std::cell::RefCell;

#[derive(Clone, Debug, Default)]
pub struct Work {
    /// Dense values read and used once. Other arithmetic counts as the reads that take as long.
    pub reads: usize,
    /// Passes over all of X that take its statistics, and that screen its columns.
    pub surveys: usize,
    pub screens: usize,
    pub newton_steps: usize,
    /// Factorizations from scratch. Updates count only as reads.
    pub factorizations: usize,
    /// The methods that ran, in the order of their first use.
    pub routes: Vec<&'static str>,
}

impl Work {
    pub fn add(&mut self, other: &Work) {
        self.reads = self.reads.saturating_add(other.reads);
        self.surveys += other.surveys;
        self.screens += other.screens;
        self.newton_steps += other.newton_steps;
        self.factorizations += other.factorizations;
        for route in &other.routes {
            if !self.routes.contains(route) {
                self.routes.push(route);
            }
        }
    }
}

thread_local! {
    static WORK: RefCell<Option<Box<Work>>> = const { RefCell::new(None) };
}

/// Puts back the counts that it took the place of, also when the call unwinds.
pub(super) struct Scope(Option<Box<Work>>);

impl Scope {
    /// Nothing is counted while this lives.
    pub(super) fn uncounted() -> Self {
        Self(WORK.take())
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        WORK.set(self.0.take());
    }
}

/// Runs a job, and counts its work apart from that of any job around it.
pub fn counted<T>(job: impl FnOnce() -> T) -> (T, Work) {
    let _scope = Scope(WORK.replace(Some(Box::default())));
    let result = job();
    (result, *WORK.take().unwrap_or_default())
}

/// Changes the counts of this thread's job.
#[inline]
pub fn count(change: impl FnOnce(&mut Work)) {
    WORK.with_borrow_mut(|work| work.as_deref_mut().map(change));
}

#[inline]
pub fn count_reads(reads: usize) {
    count(|work| work.reads = work.reads.saturating_add(reads));
}
