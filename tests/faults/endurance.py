"""What time does to a network: a clock that is set, a minute of rest, and a thousand jobs."""

import re
import time
from pathlib import Path

from rig import Process, Rig, require, until

LONG_JOB = "sort lines.txt --shape paper --parts 4 --relays 300"


def network(rig: Rig, prefix: str = "") -> tuple[Process, list[Process], str]:
    """A node, two workers with folders, and the flags with which a source submits."""
    rig.text("init --dir net --local")
    node = rig.spawn("node --dir net --port 0", prefix)
    flags = f"--node {node.line()} --listen 127.0.0.1"
    rig.admit(["a", "b", "source"], "--dir net")
    workers = [rig.serve(f"worker {flags} --key {name}.key --dir {name}", prefix) for name in "ab"]
    return node, workers, f"{flags} --key source.key"


def clock(rig: Rig) -> str:
    """Sets the wall clock of every process a day ahead, and then a day behind, during jobs."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    require(library, "this takes libfaketime: install the package `faketime`")
    offset = rig.dir / "offset"
    offset.write_text("+0")
    faked = (
        f"env LD_PRELOAD={library} FAKETIME_TIMESTAMP_FILE={offset} FAKETIME_NO_CACHE=1"
        " FAKETIME_DONT_FAKE_MONOTONIC=1"
    )
    _, workers, flags = network(rig, faked)
    status = f"status {' '.join(flags.split()[:2])}"
    for jump in ("+1d", "-1d", "+0"):
        before = rig.json(status)["head"]["assignments"]
        job = rig.spawn(f"{LONG_JOB} {flags} --report report.json", faked)
        until("the first draws", lambda: rig.json(status)["head"]["assignments"] > before)  # noqa: B023
        (rig.dir / "offset.new").write_text(jump)
        (rig.dir / "offset.new").replace(offset)
        require(rig.json(status)["jobs_running"], "the job ended before the clock was set")
        require(job.output() == rig.sorted, "the result is wrong")
        require(rig.report()["timeouts"] == 0, f"a jump to {jump} expired a worker")
    dates = set(re.findall(r"(\d{4}-\d\d-\d\d)T.*claiming", workers[0].said()))
    require(len(dates) == 3, f"the workers did not see the clock move: {dates}")
    return f"three jobs right with no deadline missed, on {', '.join(sorted(dates))}"


def idle(rig: Rig) -> str:
    _, _, flags = network(rig)
    require(rig.spawn(f"sort lines.txt {flags}").output() == rig.sorted, "the result is wrong")
    log = rig.dir / "net" / "chain.log"
    size_bytes = log.stat().st_size
    time.sleep(60)
    require(log.stat().st_size == size_bytes, "the idle chain has grown")
    return f"the log had {size_bytes} bytes before and after a minute"


def resident_megabytes(process: Process) -> float:
    status = Path(f"/proc/{process.child.pid}/status").read_text()
    return int(re.findall(r"RssAnon:\s+(\d+)", status)[0]) / 1000


def soak(rig: Rig, jobs: int = 1000) -> str:
    node, workers, flags = network(rig)
    samples = []
    for number in range(1, jobs + 1):
        require(rig.spawn(f"sort lines.txt {flags}").output() == rig.sorted, "the result is wrong")
        if number % (jobs // 4) == 0:
            until("the blobs to be freed", lambda: not list(rig.dir.glob("[ab]/blobs*/*")))
            samples.append([resident_megabytes(process) for process in (node, *workers)])
    # By the middle, the node remembers as many ended jobs as it ever will. Its replay window is
    # still filling, by about 1 MB in 1,000 jobs.
    for middle, end in zip(samples[1], samples[-1], strict=True):
        require(end <= 1.1 * middle + 3, f"memory grows: {samples} MB")
    of_node, of_worker = (" ".join(f"{each[at]:.1f}" for each in samples) for at in (0, 1))
    return f"{jobs} jobs; no blob left; MB at each quarter: node {of_node}, worker {of_worker}"
