"""Workers that come late, crash or dawdle, and a task whose fuel says little of its time."""

import time

from crowd import SPIN
from rig import Json, Process, Rig, require, until

CASES = 120
#: Every step waits for a load from somewhere in 128 MiB, whose address the last one gave.
CHASE = """(module (memory (export "memory") 2048) (func (export "_start")
  (local $left i32) (local $at i32)
  (memory.fill (i32.const 0) (i32.const 4) (i32.const 0x8000000))
  (local.set $left (i32.const %d))
  (loop $again
    (local.set $at (i32.add (i32.mul (local.get $at) (i32.const 1664525))
      (i32.or (i32.const 1) (i32.load (i32.shr_u (local.get $at) (i32.const 6))))))
    (br_if $again (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))
  (i32.store (i32.const 0) (local.get $at))))"""


class Network:
    """A node with admission on loopback, so jobs get the terms of a real network."""

    def __init__(self, rig: Rig, workers: int) -> None:
        self.rig = rig
        rig.text("init --dir net --local")
        self.node = f"--node {rig.spawn('node --dir net --port 0').line()}"
        rig.admit(["source", *(f"worker{number}" for number in range(workers))], "--dir net")
        (rig.dir / "spin.wat").write_text(SPIN % 100_000_000)
        sweep = f"[tasks.spin]\nmodule = 'spin.wat'\neach = {{ from = 1, to = {CASES} }}\n"
        (rig.dir / "sweep.toml").write_text(sweep)

    def party(self, name: str) -> str:
        return f"{self.node} --key {name}.key --listen 127.0.0.1"

    def join(self, number: int, flags: str = "") -> Process:
        return self.rig.serve(f"worker {self.party(f'worker{number}')} --slots 1 {flags}")

    def submit(self, name: str = "sweep") -> Process:
        output = f"-o out{len(self.rig.processes)} --report report.json"
        return self.rig.spawn(f"run {name}.toml {output} {self.party('source')}")

    def seconds(self, name: str = "sweep") -> float:
        began = time.monotonic()
        self.submit(name).output()
        return time.monotonic() - began

    def status(self) -> Json:
        return self.rig.json(f"status {self.node}")

    def replies(self, job: int, least: int) -> int:
        """Waits until the job has had so many replies, and tells how many it has had."""

        def look() -> int:
            jobs = [each for each in self.status()["jobs"] if each["job"] == job]
            done = int(jobs[0]["tally"]["done"]) if jobs else 0
            return done if done >= least else 0

        return until(f"{least} replies", look)


def newcomers(rig: Rig) -> str:
    net = Network(rig, 4)
    for number in (0, 1):
        net.join(number)
    job = net.submit()
    remaining = 2 * CASES - net.replies(1, CASES // 2)
    for number in (2, 3):
        net.join(number)
    job.output()
    done = sum(worker["credit"]["tasks"] for worker in net.status()["workers"][2:])
    outcome = f"two newcomers beside two made {done} of the {remaining} executions that remained"
    require(3 * done >= remaining, outcome)
    rig.text("audit net")
    return outcome


def killed_worker(rig: Rig) -> str:
    """One of 14 is killed early in a sweep, and another just before the end of the next."""
    net = Network(rig, 14)
    workers = [net.join(number) for number in range(14)]
    calm = net.seconds()
    times = []
    for job, replies in [(2, CASES // 4), (3, 2 * CASES - 30)]:
        began, running = time.monotonic(), net.submit()
        net.replies(job, replies)
        workers[job].kill()
        running.output()
        times.append(time.monotonic() - began)
        net.join(job)
    outcome = f"calm {calm:.1f} s, with an early crash {times[0]:.1f}, a late one {times[1]:.1f}"
    require(max(times) <= 1.3 * calm + 5, outcome)
    rig.text("audit net")
    return outcome


def dawdler(rig: Rig) -> str:
    """A third worker costs two honest ones about one wait for a straggler."""
    net = Network(rig, 3)
    for number in (0, 1):
        net.join(number)
    calm = net.seconds()
    net.join(2, "--strategy dawdle")
    seconds = net.seconds()
    outcome = f"{calm:.1f} s without it, and {seconds:.1f} s with it"
    require(seconds <= 1.3 * calm + 6, outcome)
    rig.text("audit net")
    return outcome


def memory_bound(rig: Rig) -> str:
    steps = 100_000_000
    net = Network(rig, 3)
    (rig.dir / "chase.wat").write_text(CHASE % steps)
    (rig.dir / "chase.toml").write_text(f"[tasks.chase]\nmodule = 'chase.wat'\nfuel = {20 * steps}")
    for number in range(3):
        net.join(number)
    seconds, report = net.seconds("chase"), rig.report()
    outcome = f"{seconds:.1f} s, {report['assignments']} assignments, {report['timeouts']} misses"
    require((report["assignments"], report["timeouts"]) == (2, 0), outcome)
    return outcome
