//! Leaving the interpreter for the length of a call, and going back into it from inside one.
//!
//! Python may exit while a daemon thread is in a call. Before 3.14 it ends such a thread with
//! `pthread_exit` when the thread next wants the GIL, and that unwinding aborts the process once it
//! reaches Rust code. So all Python code is run through [`call`] or [`attribute`], which make the
//! thread sleep until the process ends, as Python 3.14 does.

use std::time::{Duration, Instant};

use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyString, PyTuple};

use crate::runtime::{self, Poll, fail};

/// Off the main thread, the least time between reports of progress. Each has to wait for the GIL.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// After a slow report the call works this many times as long, so reports take under 5% of it.
const WORK_PER_REPORT: u32 = 20;

/// Runs `work` with the GIL released, while watching for signals and reporting progress.
pub fn run<T: Send>(
    py: Python,
    threads: usize,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    // Python runs signal handlers on its main thread only.
    let poll = match is_main_thread(py)? {
        true => Some(watch_signals(progress)),
        false => progress.map(report_seldom),
    };
    Ok(py.detach(|| runtime::run(threads, poll, work))?)
}

fn is_main_thread(py: Python) -> PyResult<bool> {
    static MAIN_THREAD: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static GET_IDENT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    // The answer is not kept, as `fork` makes the calling thread the main one.
    let main_thread = call(MAIN_THREAD.import(py, "threading", "main_thread")?, ())?;
    attribute(&main_thread, "ident")?.eq(call(GET_IDENT.import(py, "threading", "get_ident")?, ())?)
}

/// Where another thread keeps the GIL, the call works as long as it last waited. It then takes at
/// most twice as long, and so does hearing Ctrl-C.
fn watch_signals(progress: Option<Py<PyAny>>) -> Poll {
    let mut due = Instant::now();
    Box::new(move |done, total| {
        let asked = Instant::now();
        if asked < due {
            return;
        }
        call_back(|py| {
            due = Instant::now() + asked.elapsed();
            py.check_signals()?;
            progress.iter().try_for_each(|report| call(report.bind(py), (done, total)).map(drop))
        })
    })
}

fn report_seldom(progress: Py<PyAny>) -> Poll {
    let mut due = Instant::now() + REPORT_INTERVAL;
    Box::new(move |done, total| {
        let asked = Instant::now();
        if asked >= due {
            call_back(|py| call(progress.bind(py), (done, total)).map(drop));
            due = Instant::now() + REPORT_INTERVAL.max(WORK_PER_REPORT * asked.elapsed());
        }
    })
}

/// Takes the GIL from inside a call. An exception ends the call, and is raised unchanged.
pub fn call_back<T>(work: impl FnOnce(Python) -> PyResult<T>) -> T {
    match Python::try_attach(work) {
        Some(result) => result.unwrap_or_else(|raised| fail(raised.into())),
        None => sleep_until_exit(),
    }
}

/// `function(*arguments)`.
pub fn call<'py>(
    function: &Bound<'py, PyAny>,
    arguments: impl IntoPyObject<'py, Target = PyTuple>,
) -> PyResult<Bound<'py, PyAny>> {
    let arguments = pyo3::IntoPyObjectExt::into_bound_py_any(arguments, function.py())?;
    // SAFETY: `PyObject_CallObject` takes any object and a tuple, and returns a new reference.
    unsafe { guarded(ffi::PyObject_CallObject, function, &arguments) }
}

/// `getattr(object, name)`, which may be a property.
pub fn attribute<'py>(object: &Bound<'py, PyAny>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    // SAFETY: `PyObject_GetAttr` takes any object and a string, and returns a new reference.
    unsafe { guarded(ffi::PyObject_GetAttr, object, &PyString::new(object.py(), name)) }
}

type Binary = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
type UnwindingBinary = unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;

/// Runs a function of Python's C interface, and never returns if Python ends the thread in it.
///
/// # Safety
/// `function` must accept these two objects, and return a new reference or null with an error set.
unsafe fn guarded<'py>(
    function: Binary,
    first: &Bound<'py, PyAny>,
    second: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    struct SleepOnUnwind;
    impl Drop for SleepOnUnwind {
        fn drop(&mut self) {
            sleep_until_exit()
        }
    }

    // SAFETY: the two types differ only in whether the function may unwind.
    let function = unsafe { std::mem::transmute::<Binary, UnwindingBinary>(function) };
    // PyO3 declares that it cannot. A compiler that saw through the pointer would drop the guard.
    let function = std::hint::black_box(function);
    let guard = SleepOnUnwind;
    // SAFETY: we hold the GIL and both objects, and the caller vouches for the function.
    let result = unsafe { function(first.as_ptr(), second.as_ptr()) };
    std::mem::forget(guard);
    // SAFETY: the caller vouches that this is a new reference or null.
    unsafe { Bound::from_owned_ptr_or_err(first.py(), result) }
}

/// The interpreter is shutting down, and this thread may never run Python again.
fn sleep_until_exit() -> ! {
    loop {
        std::thread::park();
    }
}
