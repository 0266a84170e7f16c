"""Reads the output of a task, which `_remote.task` describes and anyone may have forged."""

from dataclasses import dataclass
from typing import Any

from .._errors import CannotTravel, JobError
from .._remote.task import END, FULL_BYTES, HEADER, MAX_PRINTED_BYTES
from .decode import Decoder, Malformed
from .raised import rebuild
from .terminal import printable

_MAX_SHOWN_BYTES = FULL_BYTES + 2 * MAX_PRINTED_BYTES


@dataclass(frozen=True)
class Reply:
    # For the first calls of the batch, each one's result or exception. No result is an exception.
    outcomes: list[Any]
    stdout: str
    stderr: str
    size_bytes: int


def read_reply(data: bytes, calls: int) -> Reply:
    """Raises `Malformed` unless it is the output of a batch of so many `calls`."""
    end = len(data) - 4 - len(END)
    start = end - int.from_bytes(data[end : end + 4], "little")
    if not data.endswith(END) or not 0 <= start <= end:
        raise Malformed("it has no proper end")
    records: list[tuple[bytes, bytes]] = []
    at = start
    while at + HEADER.size <= end and len(records) < calls + 2:
        tag, size = HEADER.unpack_from(data, at)
        at += HEADER.size + size
        records.append((tag, data[at - size : at]))
    # A task that did nothing would be sent again for ever.
    if at != end or len(records) < min(calls, 1) + 2:
        raise Malformed("its records do not match its calls")
    *answers, (_, stdout), (_, stderr) = records
    decoder = Decoder()
    return Reply(
        [_outcome(decoder, tag, body) for tag, body in answers],
        _shown(data[: min(start, MAX_PRINTED_BYTES)] + stdout),
        _shown(stderr),
        len(data),
    )


def _outcome(decoder: Decoder, tag: bytes, body: bytes) -> Any:
    try:
        value = decoder.decode(body)
        if tag == b"R":
            return value
        if tag == b"P" and isinstance(value, str):
            return CannotTravel(f"the result {printable(value)}")
        return rebuild(value)
    except Malformed as cause:
        return JobError(f"the call's result is refused: {cause}")


def _shown(printed: bytes) -> str:
    text = printed[:_MAX_SHOWN_BYTES].decode(errors="backslashreplace")
    return printable(text.replace("\r\n", "\n"))
