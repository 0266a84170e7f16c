//! A network with admission, for tests to set up as they need.

use serde_json::Value;

use crate::harness::{Process, Sandbox};

pub(crate) const PRODUCT: &str = "7,10\n15,22\n";

/// A node of a chain with admission, in the folder `net`.
pub(crate) struct Network {
    pub(crate) node: Process,
    pub(crate) url: String,
    pub(crate) sandbox: Sandbox,
}

impl Network {
    pub(crate) fn new() -> Self {
        let sandbox = Sandbox::new();
        sandbox.run("init --dir net --local").ok();
        Self::open(sandbox)
    }

    /// Starts the node on the folder that `sandbox` has.
    pub(crate) fn open(sandbox: Sandbox) -> Self {
        sandbox.write("a.csv", "1,2\n3,4\n");
        let (node, url) = sandbox.serve("node --dir net --port 0");
        Self { node, url, sandbox }
    }

    /// Kills the node as `kill -9` does, and starts it again on its port.
    pub(crate) fn crash(self) -> Self {
        let Self { node, url, sandbox } = self;
        drop(node);
        let node = restart(&sandbox, &url);
        Self { node, url, sandbox }
    }

    /// Makes `NAME.key`, admits it with `rights` if there are any, and returns its address.
    pub(crate) fn account(&self, name: &str, rights: &str) -> String {
        let address = self.sandbox.run(&format!("keygen {name}.key")).ok().text().trim().to_owned();
        if !rights.is_empty() {
            self.admit(&address, rights);
        }
        address
    }

    pub(crate) fn admit(&self, address: &str, rights: &str) {
        self.sandbox.run(&format!("admit {address} {rights} --dir net")).ok();
    }

    /// Starts `command` on this network with `NAME.key`.
    pub(crate) fn spawn(&self, name: &str, command: &str) -> Process {
        self.sandbox.spawn(&format!("{command} --node {} --key {name}.key", self.url))
    }

    pub(crate) fn worker(&self, name: &str) -> Process {
        let mut worker = self.spawn(name, "worker --listen 127.0.0.1");
        worker.line();
        worker
    }

    pub(crate) fn square(&self, name: &str, flags: &str) -> Process {
        self.spawn(name, &format!("matmul a.csv a.csv --listen 127.0.0.1 {flags}"))
    }

    /// Submits a job that runs until `target` receives it.
    pub(crate) fn open_job(&self, name: &str, target: &str) -> Process {
        let mut source = self.square(name, &format!("--target {target}"));
        source.line();
        source
    }

    pub(crate) fn status(&self, job: &str) -> Value {
        self.sandbox.run(&format!("status {job} --json --node {}", self.url)).ok().json()
    }
}

pub(crate) fn restart(sandbox: &Sandbox, url: &str) -> Process {
    sandbox.serve(&format!("node --dir net --port {}", url.rsplit(':').next().unwrap())).0
}
