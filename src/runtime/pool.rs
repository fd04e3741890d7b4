//! The threads that all calls of a process share. Rayon's global pool is never used: it hangs after `fork`.

use std::sync::{Arc, Mutex, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};

use placement::{Cores, Thread};

pub struct Pool {
    threads: ThreadPool,
    members: Arc<[OnceLock<Thread>]>,
}

/// The pool and the process that made it.
static POOL: Mutex<Option<(u32, Arc<Pool>)>> = Mutex::new(None);

/// A pool of at least `size` threads, or none if one cannot be had now.
pub fn get(size: usize) -> Option<Arc<Pool>> {
    // A `fork` can copy the lock while it is held, so never wait for it.
    let mut slot = POOL.try_lock().ok()?;
    let process = std::process::id();
    // An inherited pool has no threads, and dropping it would signal them.
    std::mem::forget(slot.take_if(|(owner, _)| *owner != process));
    if slot.as_ref().is_none_or(|(_, pool)| pool.members.len() < size) {
        let members: Arc<[OnceLock<Thread>]> = (0..size).map(|_| OnceLock::new()).collect();
        let roll = members.clone();
        let builder = ThreadPoolBuilder::new()
            .thread_name(|i| format!("lassors-{i}"))
            .start_handler(move |i| _ = roll[i].set(Thread::current()));
        let threads = builder.num_threads(size).build().ok()?;
        *slot = Some((process, Arc::new(Pool { threads, members })));
    }
    slot.as_ref().map(|(_, pool)| pool.clone())
}

impl Pool {
    /// Starts `count` jobs, away from the caller's core.
    ///
    /// When the other cores look busy, as they do while NumPy's threads spin after a product, Linux
    /// wakes a thread on its waker's core. So that core is barred until the thread has started.
    pub fn wake<F: FnOnce() + Send + 'static>(&self, count: usize, job: impl Fn() -> F) {
        let allowed = Cores::allowed();
        if let Some(others) = allowed.map(Cores::without_current) {
            self.members
                .iter()
                .filter_map(OnceLock::get)
                .for_each(|&member| others.confine(member));
        }
        for _ in 0..count {
            let job = job();
            self.threads.spawn(move || {
                allowed.inspect(|cores| cores.confine(Thread::current()));
                job();
            });
        }
    }
}

#[cfg(target_os = "linux")]
mod placement {
    #[derive(Clone, Copy)]
    pub struct Thread(libc::pid_t);

    impl Thread {
        pub fn current() -> Self {
            // SAFETY: this call takes no arguments and cannot fail.
            Self(unsafe { libc::syscall(libc::SYS_gettid) } as libc::pid_t)
        }
    }

    #[derive(Clone, Copy)]
    pub struct Cores(libc::cpu_set_t);

    impl Cores {
        /// Those that the calling thread may run on.
        pub fn allowed() -> Option<Self> {
            // SAFETY: zeros are an empty set, and the call is told its size.
            unsafe {
                let mut set = std::mem::zeroed();
                (libc::sched_getaffinity(0, size_of::<Self>(), &mut set) == 0).then_some(Self(set))
            }
        }

        pub fn without_current(mut self) -> Self {
            // SAFETY: neither call has a precondition, and the core is checked to be within the set.
            unsafe {
                let core = libc::sched_getcpu();
                if (0..libc::CPU_SETSIZE).contains(&core) {
                    libc::CPU_CLR(core as usize, &mut self.0);
                }
            }
            self
        }

        /// An empty set is refused, which changes nothing.
        pub fn confine(&self, thread: Thread) {
            // SAFETY: the call is told the set's size, and only reads it.
            unsafe { libc::sched_setaffinity(thread.0, size_of::<Self>(), &self.0) };
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod placement {
    #[derive(Clone, Copy)]
    pub struct Thread;

    impl Thread {
        pub fn current() -> Self {
            Self
        }
    }

    #[derive(Clone, Copy)]
    pub struct Cores;

    impl Cores {
        pub fn allowed() -> Option<Self> {
            None
        }

        pub fn without_current(self) -> Self {
            self
        }

        pub fn confine(&self, _: Thread) {}
    }
}
