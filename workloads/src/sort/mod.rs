//! The mergesort of the paper's §5.
