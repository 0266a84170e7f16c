"""Kills the node and the workers at random moments, while jobs run."""

import http.client
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rig import Process, Rig, require

WORKERS = [f"worker-{number}" for number in range(3)]
JOB = "sort lines.txt --shape paper --parts 4 --key source.key"


def call(port: int, method: str, *params: object) -> Any:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    try:
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        connection.request("POST", "/", body, {"content-type": "application/json"})
        return json.load(connection.getresponse())["result"]
    finally:
        connection.close()


def watch(port: int, stop: threading.Event) -> set[tuple[int, str]]:
    """Every head that the node shows."""
    heads = set()
    while not stop.wait(0.002):
        try:
            head = call(port, "proctor_status")["head"]
        except (OSError, http.client.HTTPException, ValueError):
            continue
        heads.add((head["height"], head["hash"]))
    return heads


def submit(rig: Rig, port: int, stop: threading.Event) -> int:
    """Runs one job after another, and counts them."""
    jobs = 0
    while not stop.is_set():
        job = rig.spawn(f"{JOB} --node 127.0.0.1:{port}")
        stdout, _ = job.child.communicate(timeout=600)
        # A command that finds no node at its start says so. The audit shows that it left no job.
        if job.child.returncode == 1 and "no node answers" in job.said():
            continue
        require(stdout == rig.sorted, f"a job went wrong: {job.said()}")
        jobs += 1
    return jobs


def crashes(rig: Rig, kills: int = 200) -> str:
    rig.text("init --dir net --local")
    node = rig.spawn("node --dir net --port 0")
    port = int(node.line().rsplit(":", 1)[1])
    rig.admit([*WORKERS, "source"], "--dir net")
    commands = {"node": f"node --dir net --port {port}"} | {
        name: f"worker --node 127.0.0.1:{port} --key {name}.key --dir {name} --listen 127.0.0.1"
        for name in WORKERS
    }
    running: dict[str, Process] = {"node": node}
    running |= {name: rig.serve(commands[name]) for name in WORKERS}

    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        watching, submitting = pool.submit(watch, port, stop), pool.submit(submit, rig, port, stop)
        try:
            for _ in range(kills):
                # The moment is the experiment. Some kills fall on a process that is still starting.
                time.sleep(rig.random.uniform(0, 0.4))
                name = rig.random.choice(["node"] * len(WORKERS) + WORKERS)
                running[name].require_alive()
                running[name].kill()
                running[name] = rig.spawn(commands[name])
        finally:
            stop.set()
        heads, jobs = watching.result(), submitting.result()

    running["node"].kill()
    rig.serve(commands["node"])
    for height, shown in heads:
        block = call(port, "proctor_block", height)
        require(block and block["hash"] == shown, f"block {height} was announced and is lost")
    require(rig.json("audit net")["jobs"] == jobs > 0, "a job was lost or submitted twice")
    return f"{kills} kills; {jobs} jobs right; all {len(heads)} heads that were seen are in the log"
