//! Runs the binary in a folder of its own, with a limit on every wait.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(600);

pub(crate) const STRATEGIES: [&str; 7] =
    ["silent", "reject", "corrupt", "withhold", "sleeper", "mixed", "dawdle"];

/// The assignments that the log has for the job of this report.
pub(crate) fn draws_and_moves(report: &Value) -> u64 {
    report["assignments"].as_u64().unwrap() + report["moves"].as_u64().unwrap()
}

/// Waits for something that only a query shows.
#[track_caller]
pub(crate) fn until(holds: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "waited in vain");
    }
}

/// A working directory that is also the home of every process started in it.
pub(crate) struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub(crate) fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    /// The binary with the words of `line` as its arguments.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_proctor"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.env("HOME", self.0.path()).env("XDG_STATE_HOME", self.path("state"));
        command.env("XDG_CACHE_HOME", self.path("cache"));
        command.env_remove("PROCTOR_CACHE_DIR").env_remove("PROCTOR_CODE_CACHE_SIZE");
        command.env_remove("PROCTOR_INPUT_CACHE_SIZE");
        command
    }

    pub(crate) fn spawn(&self, line: &str) -> Process {
        Process::start(&mut self.command(line), Vec::new())
    }

    pub(crate) fn run(&self, line: &str) -> Exit {
        self.spawn(line).wait()
    }

    /// Starts a node, devnet or worker. Returns it once it is ready, with the URL or address that
    /// it printed.
    pub(crate) fn serve(&self, line: &str) -> (Process, String) {
        let mut process = self.spawn(line);
        let name = process.line();
        (process, name)
    }

    /// The verdict on a chain, which must pass.
    pub(crate) fn audit(&self, chain: &str) -> Value {
        let verdict = self.run(&format!("audit {chain} --json")).ok().json();
        assert_eq!(verdict["ok"], true, "{verdict}");
        verdict
    }
}

/// A child process, killed when dropped.
pub(crate) struct Process {
    child: Child,
    stdout: Receiver<Vec<u8>>,
    stderr: Receiver<Vec<u8>>,
    said: Vec<u8>,
}

impl Process {
    pub(crate) fn start(command: &mut Command, input: Vec<u8>) -> Self {
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        thread::spawn(move || stdin.write_all(&input));
        let (stdout, stderr) = (child.stdout.take().unwrap(), child.stderr.take().unwrap());
        Self { child, stdout: lines(stdout), stderr: lines(stderr), said: Vec::new() }
    }

    /// The next line of its stdout.
    pub(crate) fn line(&mut self) -> String {
        match self.stdout.recv_timeout(PATIENCE) {
            Ok(line) => String::from_utf8_lossy(&line).trim_end().to_owned(),
            Err(_) => panic!("no line on stdout; stderr: {}", self.kill_and_read()),
        }
    }

    /// Waits until a line of its stderr holds `words`.
    pub(crate) fn hear(&mut self, words: &str) {
        while !String::from_utf8_lossy(&self.said).contains(words) {
            match self.stderr.recv_timeout(PATIENCE) {
                Ok(line) => self.said.extend(line),
                Err(_) => panic!("no `{words}` in stderr: {}", self.kill_and_read()),
            }
        }
    }

    /// Sends a signal, such as `INT`.
    pub(crate) fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
    }

    pub(crate) fn wait(mut self) -> Exit {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.stderr.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) => self.said.extend(line),
                Err(mpsc::RecvTimeoutError::Disconnected) => break,
                Err(_) => panic!("the process hangs; stderr: {}", self.kill_and_read()),
            }
        }
        Exit {
            code: self.child.wait().unwrap().code(),
            stdout: self.stdout.iter().flatten().collect(),
            stderr: String::from_utf8_lossy(&self.said).into_owned(),
        }
    }

    fn kill_and_read(&mut self) -> String {
        let _ = self.child.kill();
        self.said.extend(self.stderr.iter().flatten());
        String::from_utf8_lossy(&self.said).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn lines(stream: impl Read + Send + 'static) -> Receiver<Vec<u8>> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        let (mut stream, mut line) = (BufReader::new(stream), Vec::new());
        while stream.read_until(b'\n', &mut line).is_ok_and(|size| size > 0) {
            let _ = sender.send(std::mem::take(&mut line));
        }
    });
    receiver
}

/// What a process left.
pub(crate) struct Exit {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

impl Exit {
    #[track_caller]
    pub(crate) fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "stderr: {}", self.stderr);
        self
    }

    /// Asserts the exit status, and that stderr holds each of `words`.
    #[track_caller]
    pub(crate) fn fails(self, code: i32, words: &[&str]) -> Self {
        assert_eq!(self.code, Some(code), "stderr: {}", self.stderr);
        for word in words {
            assert!(self.stderr.contains(word), "no `{word}` in stderr: {}", self.stderr);
        }
        self
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}
