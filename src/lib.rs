//! The internal core of the `lassors` Python package.
