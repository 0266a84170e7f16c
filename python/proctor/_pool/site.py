"""The network that an Executor's jobs run on, and the terms that they all share."""

import json
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._command import Command, Scratch
from .._errors import InputError
from .._flags import flags, path
from .._network import Network
from .._outcome import failure
from .._travel import Parcel
from .call import Call
from .job_file import write_job, write_script

# What the command allows on a devnet of its own with no liar, where only a busy machine is late.
_UNHURRIED_SECONDS = 30
# Each call takes two workers or more. With one slot each, a slow call would hold up the quick ones.
_MIN_SLOTS = 2
# The user has asked for no plan, and needs only the reason why there is none for the network.
_NOTE = re.compile("^note: (?:this is the plan for a devnet[^:]*: )?(.*)", re.MULTILINE)
_FIXED_PORT = re.compile(r"(?:[^:]*|\[.*\]):0*[1-9]\d*")


@dataclass(frozen=True, kw_only=True)
class Terms:
    liars: int | None
    tolerate: float | None
    risk: float
    listen: str | None
    advertise: str | Sequence[str] | None
    limits: Mapping[str, int | float | str]
    initializer: Parcel | None


class Site:
    """Checks the terms, and starts a devnet if the network has no node."""

    def __init__(self, network: Network, terms: Terms) -> None:
        self._terms, self._scratch = terms, Scratch()
        self.devnet: Command | None = None
        # What the user should know before trusting a result.
        self.notes: list[str] = []
        try:
            self._flags = flags(listen=terms.listen, advertise=terms.advertise)
            # Only one job at a time can listen there.
            self.has_fixed_port = bool(_FIXED_PORT.fullmatch(str(terms.listen)))
            if network.key is not None:
                self._ask("keygen", "--show", path("key", network.key))
            write_script(self._scratch.path)
            workers, self._voters = self._plan(network)
            slack = None if network.node or network.byzantine else _UNHURRIED_SECONDS
            if network.node is None:
                network = self._start_devnet(replace(network, workers=workers))
            self._nodes = flags(node=network.node)
            # The program may change its working folder.
            self._flags += flags(key=network.key and os.path.abspath(network.key), slack=slack)
        except BaseException:
            self.close()
            raise

    def _plan(self, network: Network) -> tuple[int, int]:
        """The workers, and how many of them run each task. A dry run is the judge of all terms."""
        terms, folder = self._terms, self._scratch.path / "plan"
        file = write_job(folder, {0: []}, None, terms.limits)
        options = flags(liars=terms.liars, tolerate=terms.tolerate, risk=terms.risk, dry_run=True)
        options += flags(output=folder / "out") + network.job_flags(folder) + self._flags
        command = self._scratch.start(["run", str(file), *options])
        with command.stdout:
            plan = command.stdout.read().decode()
        if command.wait() != 0:
            error = failure(command)
            raise type(error)(re.sub(r"^.*job\.toml: line \d+: ", "", str(error)))
        shutil.rmtree(folder)
        self.notes = _NOTE.findall(command.stderr_tail())
        found = re.search(r"^Workers +(\d+); it needs (\d+)", plan, re.MULTILINE)
        assert found, plan
        workers, needed = map(int, found.groups())
        if network.node is None and workers < needed:
            raise InputError("\n".join(self.notes))
        votes = re.search(r"^Votes +(\d+)", plan, re.MULTILINE)
        return workers, int(votes[1]) if votes else needed

    def _start_devnet(self, network: Network) -> Network:
        folder, options = self._scratch.path, flags(port=0, min_slots=_MIN_SLOTS)
        self.devnet = self._scratch.start(["devnet", *options, *network.devnet_flags(folder)])
        # The command's own default key would be left in the user's home.
        if network.key is None:
            self._ask("keygen", str(folder / "key"))
        url = self.devnet.stdout.readline().decode().strip()
        if not url:
            raise failure(self.devnet)
        self.notes += _NOTE.findall(self.devnet.stderr_tail())
        return Network(node=url, key=network.key or folder / "key")

    def _ask(self, *args: str) -> bytes:
        command = self._scratch.start(args)
        with command.stdout:
            answer = command.stdout.read()
        if command.wait() != 0:
            raise failure(command)
        return answer

    def count_lanes(self) -> int:
        """How many tasks the network can run at once, each with all its voters."""
        status = json.loads(self._ask("status", "--json", "--jobs=0", *self._nodes))
        slots: int = sum(it["slots"] or 1 for it in status["workers"] if it["live"])
        return max(1, slots // self._voters)

    def start_job(self, number: int, batches: Mapping[int, Sequence[Call]]) -> Command:
        """Jobs count from 1."""
        terms, folder = self._terms, self._folder(number)
        file = write_job(folder, batches, terms.initializer, terms.limits)
        # These shares add up to less than 1, however many jobs there are.
        risk = terms.risk / (number * (number + 1))
        options = [
            *flags(liars=terms.liars, tolerate=terms.tolerate, risk=risk),
            *flags(output=folder / "out", keep_going=True, quiet=True),
            # The task's `output` is the bound on a result.
            *flags(events="-", inline="4GiB"),
        ]
        return self._scratch.start(["run", str(file), *options, *self._nodes, *self._flags])

    def remove_job(self, number: int) -> None:
        shutil.rmtree(self._folder(number), ignore_errors=True)

    def _folder(self, number: int) -> Path:
        return self._scratch.path / f"job-{number}"

    def close(self) -> None:
        self._scratch.close()
