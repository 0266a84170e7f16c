//! Proctor's node: block production, JSON-RPC server and client, explorer and metrics.
