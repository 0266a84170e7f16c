"""Jobs across hosts, through a partition, a bad link and workers that come and go."""

import time

from lan import Lan
from rig import Json, Process, Rig, require, until

LONG_JOB = "sort lines.txt --shape paper --parts 4 --relays 60"
#: Longer than a worker's deadline, and than a client waits for a silent node.
OUTAGE_SECONDS = 25


class Site:
    """A chain with a node on each of the first hosts, then a source, and then room for workers."""

    def __init__(self, rig: Rig, lan: Lan, nodes: int = 1) -> None:
        self.rig, self.lan = rig, lan
        self.nodes, self.source = list(lan.hosts[:nodes]), lan.hosts[nodes]
        self.spare = list(lan.hosts[nodes + 1 :])
        addresses = ",".join(map(lan.address, self.nodes))
        self.flag = f"--node {addresses}"
        rig.text("init --dir net --local" + (f" --peer {addresses}" if nodes > 1 else ""))
        self.folders = [f"net/validator-{seat}" for seat in range(nodes)] if nodes > 1 else ["net"]
        for host, folder in zip(self.nodes, self.folders, strict=True):
            rig.serve(f"node --dir {folder} --listen 0.0.0.0", lan.on(host))
        names = [str(host) for host in [self.source, *self.spare]]
        rig.admit(names, f"{self.flag} --key net/operator.key", lan.on(self.source))

    def join(self, host: int, flags: str = "") -> Process:
        line = f"worker {self.flag} --key {host}.key --dir worker-{host} {flags}"
        return self.rig.serve(line, self.lan.on(host))

    def status(self, node: int = 1) -> Json:
        return self.rig.json("status --node 127.0.0.1", self.lan.on(node))

    def submit(self, job: str) -> Process:
        line = f"{job} {self.flag} --key {self.source}.key --report report.json"
        return self.rig.spawn(line, self.lan.on(self.source))

    def begin(self, job: str = LONG_JOB) -> Process:
        """Submits a job, and waits until it is under way."""
        process = self.submit(job)
        until(
            "the first draws",
            lambda: process.require_alive() and self.status()["head"]["assignments"] > 8,
        )
        return process

    def require_running(self) -> None:
        require(self.status()["jobs_running"], "the job ended before the fault could matter")

    def finish(self, job: Process) -> str:
        require(job.output() == self.rig.sorted, "the result is wrong")
        self.rig.json(f"audit {self.folders[0]}")
        report = self.rig.report()
        counts = ", ".join(f"{report[key]} {key}" for key in ("tasks", "rejects", "timeouts"))
        return f"right after {report['seconds']:.0f} s; {counts}"


def partition(rig: Rig) -> str:
    """Half of the workers are cut off, and then the node is cut off from everyone."""
    with Lan(6) as lan:
        site = Site(rig, lan)
        for host in site.spare:
            site.join(host)
        lan.delay_seconds = 0.01
        job = site.begin()
        lan.cut(site.spare[:2], [1, site.source, *site.spare[2:]])
        until("a missed deadline", lambda: site.status()["jobs"][0]["tally"]["timeouts"])
        site.require_running()
        lan.cut([1], [site.source, *site.spare])
        time.sleep(OUTAGE_SECONDS)
        lan.heal()
        return site.finish(job)


def bad_link(rig: Rig) -> str:
    with Lan(6) as lan:
        lan.delay_seconds, lan.loss = 0.05, 0.01
        site = Site(rig, lan)
        for host in site.spare:
            site.join(host)
        outcome = site.finish(site.begin("sort lines.txt --shape paper --parts 4"))
        require(lan.lost, "no packet was lost")
        return f"{outcome}; {lan.lost} packets lost"


def churn(rig: Rig) -> str:
    """Of four workers one says goodbye and one crashes, and two new ones join."""
    with Lan(8) as lan:
        site = Site(rig, lan)
        leaving, crashing, *_ = [site.join(host) for host in site.spare[:4]]
        lan.delay_seconds = 0.01
        job = site.begin()
        leaving.child.terminate()
        crashing.kill()
        for host in site.spare[4:]:
            site.join(host)
        site.require_running()
        outcome = site.finish(job)
        newcomers = site.status()["workers"][4:]
        require(all(worker["credit"]["tasks"] for worker in newcomers), "a newcomer got no work")
        return outcome


def wrong_address(rig: Rig) -> str:
    """One worker of four advertises the node's host, which it cannot tell from its router."""
    with Lan(6) as lan:
        site = Site(rig, lan)
        for host in site.spare[:3]:
            site.join(host)
        astray = site.join(site.spare[3], f"--advertise {lan.address(1)}:9")
        seconds = []
        for _ in range(3):
            site.finish(site.submit("sort lines.txt --parts 8"))
            seconds.append(rig.report()["seconds"])
        outcome = "three sorts took " + ", ".join(f"{each:.1f} s" for each in seconds)
        require(site.status()["workers"][3]["resting"] == "unreachable", f"no rest; {outcome}")
        require("--advertise" in astray.said(), "its owner was not told")
        require(rig.report()["rejects"] == 0, f"it spoilt the last job too; {outcome}")
        return outcome


def split_validators(rig: Rig) -> str:
    """Two validators are cut off from the other two. Workers still reach all four."""
    with Lan(8) as lan:
        site = Site(rig, lan, nodes=4)
        for host in site.spare:
            site.join(host)
        job = site.begin()
        lan.cut([1, 2], [3, 4])
        # Votes that were sent before the cut may still decide one block.
        limit = max(site.status(node)["head"]["height"] for node in site.nodes) + 1
        time.sleep(OUTAGE_SECONDS)
        heights = [site.status(node)["head"]["height"] for node in site.nodes]
        require(max(heights) <= limit, f"half of the validators went on to {heights}")
        site.require_running()
        lan.heal()
        outcome = site.finish(job)
        require(rig.report()["timeouts"] == 0, f"the halt timed a worker out: {outcome}")
        until("one head", lambda: len({site.status(n)["head"]["hash"] for n in site.nodes}) == 1)
        return f"halted at {heights}; {outcome}"
