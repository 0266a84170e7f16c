//! What a worker offers, and whether a job fits.

use std::fs;

use proctor_contract::Needs;

use crate::cpu::cores;

const DEFAULT_DISK_BYTES: u64 = 32 << 30;
/// For systems that do not say how much they have.
const ASSUMED_MEMORY_BYTES: u64 = 8 << 30;

/// What a worker may use. It claims no job that needs more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// For the tasks under way together, with their inputs. By default half of the machine's.
    pub memory_bytes: u64,
    /// For the blobs of all jobs together. By default 32 GiB. A worker with no folder keeps its
    /// blobs in memory, and then `memory_bytes` bounds them too.
    pub disk_bytes: u64,
    /// For the large inputs and compiled modules that it keeps for later jobs, in the part of
    /// `disk_bytes` that running jobs do not use. By default all of that part, or for a worker with
    /// no folder up to a quarter of `memory_bytes`.
    pub kept_bytes: u64,
    /// For one task, where the workload meters it. By default there is no limit.
    pub fuel: u64,
    /// How many tasks compute at once. By default one for each core.
    pub slots: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory_bytes: machine_memory_bytes().unwrap_or(ASSUMED_MEMORY_BYTES) / 2,
            disk_bytes: DEFAULT_DISK_BYTES,
            kept_bytes: u64::MAX,
            fuel: u64::MAX,
            slots: cores(),
        }
    }
}

impl Limits {
    /// What a worker with no folder may keep for later jobs.
    pub(crate) fn kept_in_memory_bytes(&self) -> u64 {
        self.kept_bytes.min(self.memory_bytes / 4)
    }

    /// Says which limit a job passes, given the disk space that other jobs may take.
    pub(super) fn admit(&self, needs: &Needs, promised_bytes: u64) -> Result<(), String> {
        let limits = [
            ("memory", needs.memory_bytes, self.memory_bytes),
            ("disk", needs.disk_bytes, self.disk_bytes.saturating_sub(promised_bytes)),
            ("fuel", needs.fuel, self.fuel),
        ];
        match limits.into_iter().find(|(_, needed, room)| needed > room) {
            Some(("fuel", u64::MAX, room)) => {
                Err(format!("it needs unlimited fuel, and the limit `fuel` is {room}"))
            }
            Some((name, needed, room)) => {
                Err(format!("it needs {needed} of the limit `{name}`, which has room for {room}"))
            }
            None => Ok(()),
        }
    }
}

/// The machine's memory, or the container's limit if that is less.
fn machine_memory_bytes() -> Option<u64> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes = text.strip_prefix("MemTotal:")?.split_whitespace().next()?;
    let machine_bytes = kibibytes.parse::<u64>().ok()?.checked_mul(1024)?;
    let container = fs::read_to_string("/sys/fs/cgroup/memory.max").unwrap_or_default();
    Some(machine_bytes.min(container.trim().parse().unwrap_or(u64::MAX)))
}
