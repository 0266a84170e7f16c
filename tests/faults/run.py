#!/usr/bin/env python3
"""Puts real processes through faults, all on this machine. See docs/testing.md.

PROCTOR names the binary, and PROCTOR_SEED the seed.
"""

import argparse
import signal
import sys
import time
from collections.abc import Callable

import crashes
import crowd
import endurance
import hosts
import pace
import slow
from rig import SEED, Fault, Rig

SCENARIOS: dict[str, Callable[[Rig], str]] = {
    "crashes": crashes.crashes,
    "clock": endurance.clock,
    "idle": endurance.idle,
    "soak": endurance.soak,
    "crowd": crowd.crowd,
    "newcomers": pace.newcomers,
    "killed-worker": pace.killed_worker,
    "dawdler": pace.dawdler,
    "memory-bound": pace.memory_bound,
    "partition": hosts.partition,
    "bad-link": hosts.bad_link,
    "slow-link": slow.slow_link,
    "slow-node": slow.slow_node,
    "churn": hosts.churn,
    "wrong-address": hosts.wrong_address,
    "split-validators": hosts.split_validators,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(SCENARIOS)} (default: all)")
    names = parser.parse_args().names or list(SCENARIOS)
    if unknown := set(names) - set(SCENARIOS):
        parser.error(f"there is no scenario {', '.join(sorted(unknown))}")
    print(f"PROCTOR_SEED={SEED}")
    # An exit unwinds, and so ends the processes and removes the namespaces.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    failures = 0
    for name in names:
        began = time.monotonic()
        with Rig() as rig:
            try:
                outcome = f"ok    {name}: {SCENARIOS[name](rig)}"
            except Fault as fault:
                outcome, failures = f"FAIL  {name}: {fault}", failures + 1
        print(f"{outcome} ({time.monotonic() - began:.0f} s)", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
