"""A submitter whose link is slow, and works."""

import time

from hosts import Site
from lan import Lan, Line
from rig import Rig, require, until

#: Longer than any limit of a client or a node on one request.
LONG_SECONDS = 75


def slow_link(rig: Rig) -> str:
    """One task's input takes two minutes, and its output most of one, with the default terms."""
    lines = [f"{rig.random.getrandbits(512):0128x}\n" for _ in range(20_000)]
    (rig.dir / "lines.txt").write_text("".join(lines))
    rig.sorted = "".join(sorted(lines)).encode()
    with Lan(3) as lan:
        site = Site(rig, lan)
        site.join(site.spare[0])
        lan.delay_seconds = 0.02
        lan.up[site.source], lan.down[site.source] = Line(160_000), Line(500_000)
        return site.finish(site.submit("sort lines.txt --parts 1"))


def slow_node(rig: Rig) -> str:
    """A submission is one message of over a minute, and so is its block for an auditor."""
    with Lan(3) as lan:
        site = Site(rig, lan)
        site.join(site.spare[0])
        lan.up[site.source], lan.down[site.source] = Line(32_000), Line(32_000)
        began = time.monotonic()
        job = site.submit("sort lines.txt --shape paper --parts 4 --relays 1200")
        until("the submission", lambda: job.require_alive() and site.status()["jobs"])
        job.kill()
        submitted = time.monotonic()
        verdict = rig.json(f"audit http://{lan.address(1)}:7433", lan.on(site.source))
        require(verdict["ok"], f"the audit failed: {verdict}")
        times = submitted - began, time.monotonic() - submitted
        require(min(times) > LONG_SECONDS, f"the link was too fast to matter: {times}")
        return f"submitted in {times[0]:.0f} s, and audited in {times[1]:.0f} s"
