"""One account fills every worker's queue, and another brings a small job."""

import time

from rig import Json, Rig, require, until

TASKS = 1000
SMALL_JOB = "sort lines.txt --shape paper --parts 4"
SPIN = """(module (memory (export "memory") 1) (func (export "_start") (local $left i32)
  (local.set $left (i32.const %d))
  (loop $again (br_if $again (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))))"""
LARGE_JOB = f"""
[inputs]
unused = "check.wat"

[tasks.spin]
module = "spin.wat"
each = {{ from = 1, to = {TASKS} }}
check = "check.wat"
check_inputs = true
"""


def crowd(rig: Rig) -> str:
    (rig.dir / "spin.wat").write_text(SPIN % 50_000_000)
    (rig.dir / "check.wat").write_text(SPIN % 1)
    (rig.dir / "large.toml").write_text(LARGE_JOB)
    node = f"--node {rig.spawn('devnet --dir net --port 0 --workers 2').line()}"

    def large_job() -> Json:
        return rig.json(f"status 1 {node}")

    began = time.monotonic()
    large = rig.spawn(f"run large.toml -o out --tolerate 0 --slack 30 {node}")
    until("the large job", lambda: large.require_alive() and rig.json(f"status {node}")["jobs"])
    until("its first result", lambda: large_job()["finished"])
    submitted = time.monotonic()
    small = rig.spawn(f"{SMALL_JOB} --slack 30 {node}")
    require(small.output() == rig.sorted, "the result is wrong")
    small_seconds, finished = time.monotonic() - submitted, large_job()["finished"]
    require(finished < TASKS / 2, f"the small job waited for {finished} tasks of the large one")
    large.output()
    require(len(list(rig.dir.glob("out/spin/*"))) == TASKS, "the large job lacks results")
    return (
        f"the small job took {small_seconds:.1f} s and ended at {finished} of the large one's"
        f" {TASKS} tasks, which took {time.monotonic() - began:.0f} s"
    )
