"""`proctor.run` and `proctor.audit`."""

import pickle
import socket
from pathlib import Path

import pytest
from programs import write_job

import proctor


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_job(tmp_path / "job.toml", "greet")


def test_a_run_among_liars_gives_results_events_and_a_report(job, node):
    events = []
    report = proctor.run(job, output="out", node=node, liars=1, on_event=events.append)
    assert Path("out/greet").read_text() == "hello"
    assert (events[0]["type"], events[-1]["report"], report["liars"]) == ("start", report, 1)
    assert [event["text"] for event in events if event["type"] == "result"] == ["hello"]
    assert proctor.audit(node, job=report["job"])["job"]["assignments"]


def test_paths_that_begin_with_a_dash_stay_paths():
    write_job(Path("--help"), "greet")
    proctor.run("--help", "-", cache="-c", logs="-l", dir="-d")
    assert Path("-/greet").read_text() == "hello"
    assert Path("-l/greet.stderr").exists()
    assert proctor.run("--help", "-o", cache="-c")["reused"] == 1
    assert proctor.audit("-d", html="-h")["ok"]
    assert Path("-h").is_file()


def test_a_failure_carries_the_report_and_spares_the_other_results(job):
    write_job(job, "greet", "trap")
    with pytest.raises(proctor.JobError, match="task `trap`") as raised:
        proctor.run(job, "out", keep_going=True)
    assert Path("out/greet").read_text() == "hello"
    report = pickle.loads(pickle.dumps(raised.value)).report
    assert [failure["task"] for failure in report["failed"]] == ["trap"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"job": "missing.toml"}, "missing.toml"),
        ({"job": "a\0b"}, "null character"),
        ({"liars": -1}, "liars"),
        ({"strategy": "kind"}, "(?s)^invalid value 'kind'.*dawdle]$"),
        ({"workers": 0}, "workers must be"),
        ({"workers": True}, "workers must be"),
        ({"byzantine": float("nan")}, "byzantine must be"),
        ({"node": []}, "node is empty"),
        ({"node": "localhost", "workers": 2}, "workers describes a devnet"),
    ],
)
def test_bad_input(job, options, cause):
    with pytest.raises(proctor.InputError, match=cause):
        proctor.run(**{"job": job, "output": "out", **options})


def test_a_note_is_a_warning_at_the_callers_line(job):
    with pytest.warns(UserWarning, match="no worker lies") as caught:
        proctor.run(job, "out", strategy="silent")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_note_that_is_also_an_event_warns_once_and_at_once(job, monkeypatch):
    events = '{"type": "note", "message": "mind"}\n{"type": "end", "ok": true, "report": {}}'
    Path("mock").write_text(f"#!/bin/sh\necho 'note: mind' >&2\necho '{events}'\n")
    Path("mock").chmod(0o755)
    monkeypatch.setenv("PROCTOR", "mock")
    counts = []
    with pytest.warns(UserWarning, match="mind") as caught:
        proctor.run(job, "out", on_event=lambda _: counts.append(len(caught)))
    assert (counts, len(caught)) == ([1, 1], 1)


def test_files_that_are_moved_aside_are_warned_of(job):
    write_job(job, "greet", extra="output_dir = true")
    Path("out/greet").mkdir(parents=True)
    Path("out/greet/mine").touch()
    with pytest.warns(UserWarning, match=r"now in .*\.replaced-"):
        proctor.run(job, "out")


def test_a_changed_or_other_chain_fails_its_audit(job):
    head = proctor.run(job, "out", dir="chain")["head"]
    assert proctor.audit("chain", head=head)["head"] == head
    with pytest.raises(proctor.AuditError):
        proctor.audit("chain", genesis="0" * 64)
    with pytest.raises(proctor.InputError, match="no job 9"):
        proctor.audit("chain", job=9)
    log = bytearray(Path("chain/chain.log").read_bytes())
    log[len(log) // 2] ^= 1
    Path("changed.log").write_bytes(log)
    with pytest.raises(proctor.AuditError, match="^changed.log fails its audit") as raised:
        proctor.audit(Path("changed.log"))
    assert pickle.loads(pickle.dumps(raised.value)).verdict["violation"]["height"] > 0


def test_a_node_that_does_not_answer_has_not_failed_an_audit(job):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(proctor.Error, match="127.0.0.1") as raised:
            proctor.audit(url)
        assert type(raised.value) is proctor.Error
        with pytest.raises(proctor.JobError, match="127.0.0.1"):
            proctor.run(job, "out", node=url)
