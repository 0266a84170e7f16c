//! Proctor's data plane: libp2p transfer, blob store, and the worker, source and target roles.
