//! Why a call ended without a result.

use std::any::Any;

/// What is wrong with a value of X.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Nan,
    Infinity,
    /// Its square could overflow.
    Huge,
    /// Its column varies so little that squares underflow.
    Tiny,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("X has an unusable value ({flaw:?}) at row {row}, column {column}")]
    BadEntry { flaw: Flaw, row: usize, column: usize },
    #[error("could not allocate {0} bytes")]
    OutOfMemory(usize),
    #[error(
        "the columns that this fit must hold take {needed} bytes, over the memory_budget of \
         {budget}; end the path sooner with max_features, use larger alphas, or raise memory_budget"
    )]
    OverBudget { needed: usize, budget: usize },
    /// Raised by the caller's own code, and handed back unchanged.
    #[error("{0}")]
    Callback(Box<dyn std::error::Error + Send + Sync>),
    /// Another thread of the call failed, and its error is the one reported.
    #[error("cancelled")]
    Cancelled,
    #[error("internal error, please report it: {0}")]
    Internal(String),
}

impl Error {
    pub(super) fn from_unwind(payload: Box<dyn Any + Send>) -> Self {
        match payload.downcast::<Error>() {
            Ok(error) => *error,
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let text = text.or(panic.downcast_ref::<&str>().copied());
                Error::Internal(text.unwrap_or("panic").to_owned())
            }
        }
    }
}

/// Ends the call: unwinds to [`run`](super::run), without the panic hook.
#[cold]
pub fn fail(error: Error) -> ! {
    std::panic::resume_unwind(Box::new(error))
}
