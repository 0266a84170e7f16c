"""The programs that Proctor is measured beside, and the inputs. Each runs as a process of its own,
so that its time and memory are its own too."""

import json
import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from http.client import HTTPConnection
from typing import Any

import numpy as np

SEED = 2026
BATCH = 500


def write_factors(kind: str, order: str) -> None:
    rng, shape = np.random.default_rng(SEED), (int(order), int(order))
    for name in "ab":
        factor = rng.integers(-1000, 1000, shape) if kind == "int" else rng.standard_normal(shape)
        np.save(f"{name}.npy", factor)


def write_lines(count: str) -> None:
    """Lines of 31 random letters."""
    lines = np.random.default_rng(SEED).integers(97, 123, (int(count), 32), dtype=np.uint8)
    lines[:, -1] = ord("\n")
    lines.tofile("lines.txt")


def product() -> None:
    np.save("theirs.npy", np.load("a.npy") @ np.load("b.npy"))


def same_product() -> None:
    ours, theirs = np.load("ours.npy"), np.load("theirs.npy")
    if ours.dtype != theirs.dtype or not np.allclose(ours, theirs, rtol=0, atol=1e-9):
        sys.exit("the products differ")


def nothing(_: object) -> None:
    """An empty task."""


def dask(shape: str, count: str) -> None:
    from distributed import Client, LocalCluster

    local: Any = LocalCluster
    cluster = local(
        n_workers=4, threads_per_worker=1, dashboard_address=None, silence_logs=logging.CRITICAL
    )
    connect: Any = Client
    with cluster, connect(cluster) as client:
        client.gather(client.map(nothing, range(-100, 0)))
        began = time.perf_counter()
        if shape == "wide":
            client.gather(client.map(nothing, range(int(count))))
        else:
            last = None
            for _ in range(int(count)):
                last = client.submit(nothing, last, pure=False)
            client.gather(last)
        print(json.dumps({"seconds": time.perf_counter() - began}))


def call(node: HTTPConnection, method: str, calls: list[list[object]]) -> list[Any]:
    body = [
        {"jsonrpc": "2.0", "id": at, "method": method, "params": params}
        for at, params in enumerate(calls)
    ]
    node.request("POST", "/", json.dumps(body), {"content-type": "application/json"})
    return [answer["result"] for answer in json.load(node.getresponse())]


def anvil(count: str) -> None:
    """Signed transfers from ten accounts, until the last is in a block."""
    from eth_account import Account

    accounts = [Account.create() for _ in range(10)]
    transfer = {"to": accounts[0].address, "value": 1, "gas": 21_000, "gasPrice": 10**12}
    signed: list[list[object]] = [
        [account.sign_transaction(transfer | {"nonce": nonce, "chainId": 31337})[0].to_0x_hex()]
        for nonce in range(int(count) // len(accounts))
        for account in accounts
    ]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [os.environ["ANVIL"], "--port", str(port), "--quiet", "--disable-block-gas-limit"]
    # Its default of one block for each transaction is many times slower.
    command += ["--block-time", "0.25", "--prune-history"]
    with subprocess.Popen(command) as server:
        try:
            node = connect_when_up(port)
            call(node, "anvil_setBalance", [[one.address, hex(10**30)] for one in accounts])
            began = time.perf_counter()
            for start in range(0, len(signed), BATCH):
                call(node, "eth_sendRawTransaction", signed[start : start + BATCH])
            counts: list[list[object]] = [[one.address, "latest"] for one in accounts]
            while sum(int(n, 16) for n in call(node, "eth_getTransactionCount", counts)) < len(
                signed
            ):
                if time.perf_counter() - began > 600:
                    sys.exit("anvil does not finish")
                time.sleep(0.005)
            print(json.dumps({"seconds": time.perf_counter() - began}))
        finally:
            server.kill()


def connect_when_up(port: int) -> HTTPConnection:
    node = HTTPConnection("127.0.0.1", port, timeout=120)
    for _ in range(200):
        try:
            node.connect()
        except ConnectionRefusedError:
            time.sleep(0.05)
        else:
            return node
    sys.exit("anvil did not start")


COMMANDS: list[Callable[..., None]] = [
    write_factors,
    write_lines,
    product,
    same_product,
    dask,
    anvil,
]

if __name__ == "__main__":
    {command.__name__: command for command in COMMANDS}[sys.argv[1]](*sys.argv[2:])
