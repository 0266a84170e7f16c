//! Proctor's chain without sockets: transactions, blocks, the log, its audit and the simulator.
