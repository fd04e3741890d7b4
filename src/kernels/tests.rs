//! Each kernel, at each level, against plain loops.
