//! The threads that all calls of a process share. Rayon's global pool is never used: it hangs after
//! `fork`.

use std::sync::{Arc, Mutex};

use rayon::{ThreadPool, ThreadPoolBuilder};

struct Pool {
    threads: Arc<ThreadPool>,
    /// The process that started the threads.
    process: u32,
}

static POOL: Mutex<Option<Pool>> = Mutex::new(None);

/// A pool of at least `size` threads, or none if one cannot be had now.
pub fn get(size: usize) -> Option<Arc<ThreadPool>> {
    // A `fork` can copy the lock while it is held, so never wait for it.
    let mut slot = POOL.try_lock().ok()?;
    let process = std::process::id();
    // An inherited pool has no threads, and dropping it would signal them.
    std::mem::forget(slot.take_if(|pool| pool.process != process));
    if slot.as_ref().is_none_or(|pool| pool.threads.current_num_threads() < size) {
        let builder = ThreadPoolBuilder::new().thread_name(|i| format!("lassors-{i}"));
        let threads = Arc::new(builder.num_threads(size).build().ok()?);
        *slot = Some(Pool { threads, process });
    }
    slot.as_ref().map(|pool| pool.threads.clone())
}
