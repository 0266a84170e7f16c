//! Graphs of WebAssembly programs, the paper's §2 and §3.
