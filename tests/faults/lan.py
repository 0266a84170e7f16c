"""Hosts in network namespaces, joined by a router that can cut, delay, slow and lose packets.

Each host has one TUN device, and this process carries the packets between them. So no packet can
leave the machine, and the kernel needs no bridge, firewall or netem.
"""

import fcntl
import heapq
import os
import random
import select
import struct
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from rig import SEED

TUNSETIFF = 0x400454CA
IFF_TUN_NO_PI = 0x1001
#: A line drops a packet that would wait longer than this.
QUEUE_SECONDS = 0.5


def ip(line: str) -> None:
    subprocess.run(["ip", *line.split()], check=True)


@dataclass
class Line:
    """One direction of a host's link."""

    bits_per_second: int
    free_at: float = 0.0

    def carry(self, packet: bytes, now: float) -> float | None:
        """When the packet is through, unless it is dropped."""
        if self.free_at > now + QUEUE_SECONDS:
            return None
        self.free_at = max(self.free_at, now) + 8 * len(packet) / self.bits_per_second
        return self.free_at


class Lan:
    """Hosts count from 1."""

    def __init__(self, hosts: int) -> None:
        self.hosts = range(1, hosts + 1)
        self.delay_seconds = 0.0
        self.loss = 0.0
        #: Pairs of hosts between which nothing passes.
        self.cuts: set[frozenset[int]] = set()
        #: The lines from and to those hosts whose links are slow.
        self.up: dict[int, Line] = {}
        self.down: dict[int, Line] = {}
        self.lost = 0
        self._devices: dict[int, int] = {}
        self._stop = threading.Event()
        self._router = threading.Thread(target=self._route)

    @staticmethod
    def address(host: int) -> str:
        return f"10.77.0.{host}"

    @staticmethod
    def _name(host: int) -> str:
        return f"pr{os.getpid()}-{host}"

    def on(self, host: int) -> str:
        """The prefix that runs a command on a host."""
        return f"ip netns exec {self._name(host)}"

    def cut(self, these: list[int], those: list[int]) -> None:
        self.cuts = {frozenset((one, other)) for one in these for other in those}

    def heal(self) -> None:
        self.cuts = set()

    def __enter__(self) -> Self:
        try:
            for host in self.hosts:
                self._add(host)
        except BaseException:
            self._remove_all()
            raise
        self._router.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._router.join()
        self._remove_all()

    def _add(self, host: int) -> None:
        name, device = self._name(host), os.open("/dev/net/tun", os.O_RDWR)
        ip(f"netns add {name}")
        self._devices[host] = device
        fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TUN_NO_PI))
        ip(f"link set {name} netns {name}")
        ip(f"-n {name} address add {self.address(host)}/24 dev {name}")
        ip(f"-n {name} link set {name} up")
        ip(f"-n {name} link set lo up")

    def _remove_all(self) -> None:
        for host, device in self._devices.items():
            os.close(device)
            ip(f"netns delete {self._name(host)}")

    def _route(self) -> None:
        dice = random.Random(SEED)
        under_way: list[tuple[float, int, bytes]] = []
        while not self._stop.is_set():
            pause = max(0.0, under_way[0][0] - time.monotonic()) if under_way else 0.1
            for device in select.select(self._devices.values(), [], [], pause)[0]:
                packet = os.read(device, 1 << 16)
                source, target = packet[15], packet[19]
                if packet[0] >> 4 != 4 or target not in self._devices:
                    continue
                passes = frozenset((source, target)) not in self.cuts and dice.random() >= self.loss
                through = time.monotonic() if passes else None
                for line in (self.up.get(source), self.down.get(target)):
                    if line and through is not None:
                        through = line.carry(packet, through)
                if through is None:
                    self.lost += 1
                else:
                    heapq.heappush(under_way, (through + self.delay_seconds, target, packet))
            while under_way and under_way[0][0] <= time.monotonic():
                _, target, packet = heapq.heappop(under_way)
                with suppress(OSError):
                    os.write(self._devices[target], packet)
