//! X in the form that a fit reads it.

use crate::design::{Moments, Sketch};

#[derive(Clone, Copy)]
pub enum Data<'a> {
    /// Columns are gathered from the design as they are needed. A sketch makes screening cheaper.
    Rows { sketch: Option<&'a Sketch> },
    /// The squared loss needs nothing more of X.
    Moments(&'a Moments),
}

impl<'a> Data<'a> {
    pub fn moments(self) -> Option<&'a Moments> {
        match self {
            Self::Moments(moments) => Some(moments),
            Self::Rows { .. } => None,
        }
    }

    pub fn sketch(self) -> Option<&'a Sketch> {
        match self {
            Self::Rows { sketch } => sketch,
            Self::Moments(_) => None,
        }
    }
}
