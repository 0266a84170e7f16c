//! The matrix product of the paper's §4.
