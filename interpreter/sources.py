"""Downloads and unpacks what `sources.json` pins by hash."""

import hashlib
import http.client
import json
import platform
import shutil
import tarfile
import urllib.request
import zipfile
from pathlib import Path

PINS = json.loads(Path(__file__).with_name("sources.json").read_text())
TIMEOUT_SECONDS = 60
# Over twice the largest pinned file.
MAX_DOWNLOAD_BYTES = 256 << 20


class BuildError(Exception):
    """A failure that the user can do something about."""


def download(name: str, pin: str) -> bytes:
    """The pinned bytes, from the first address that has them."""
    reasons = []
    for url in PINS[pin]["urls"]:
        try:
            with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
                content: bytes = response.read(MAX_DOWNLOAD_BYTES)
        except (OSError, http.client.HTTPException) as error:
            reasons.append(f"{url}: {error}")
            continue
        if hashlib.sha256(content).hexdigest() == PINS[pin]["sha256"]:
            return content
        reasons.append(f"{url}: its SHA-256 is not the pinned one")
    raise BuildError("\n  ".join([f"cannot download {name}:", *reasons]))


def pin_of(name: str) -> str:
    """Sources have one pin, and tools one for each kind of machine."""
    machine = f"{platform.system()} {platform.machine()}"
    for pin in (name, f"{name} for {machine}"):
        if pin in PINS:
            return pin
    raise BuildError(
        f"no {name} is pinned for {machine}; build on Linux or macOS, on x86-64 or ARM64, "
        "and copy the result, which runs anywhere"
    )


def fetch(name: str, work: Path) -> None:
    """Unpacks the one package in a wheel, or the one folder in a tar archive, as `work/name`."""
    pin = pin_of(name)
    archive = work / f"{name}.archive"
    archive.write_bytes(download(name, pin))
    unpacked = work / f"{name}.unpacked"
    shutil.rmtree(unpacked, ignore_errors=True)
    if PINS[pin]["urls"][0].endswith(".whl"):
        with zipfile.ZipFile(archive) as wheel:
            wheel.extractall(unpacked)
    else:
        with tarfile.open(archive) as tar:
            # The hash vouches for it. Pythons differ in their default, and some warn of that.
            tar.extraction_filter = lambda member, _: member
            tar.extractall(unpacked)
    (folder,) = (path for path in unpacked.iterdir() if path.suffix != ".dist-info")
    shutil.rmtree(work / name, ignore_errors=True)
    folder.rename(work / name)
    shutil.rmtree(unpacked)
    archive.unlink()
