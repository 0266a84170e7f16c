"""Prints what any Python from 3.11 on should, in a task as anywhere else."""

import atexit
import bz2
import datetime
import decimal
import gzip
import hashlib
import importlib
import os
import pickle
import random
import shutil
import struct
import sys
import tempfile
import unicodedata
import zipfile
import zlib
from pathlib import Path
from xml.etree import ElementTree

atexit.register(print, "at exit")
print(__name__, sys.argv, Path(__file__).name, sorted(os.listdir(sys.path[0])))
print(Path(__file__).read_bytes()[:9], sys.stdin.read(), sys.stdout.encoding, sys.stdin.isatty())

with tempfile.TemporaryFile() as unnamed, tempfile.NamedTemporaryFile("w+") as named:
    print(unnamed.write(b"abc"), unnamed.seek(1), unnamed.read(), named.write("é"))
    named.flush()
    print(Path(named.name).read_bytes())

Path("work/a/b").mkdir(parents=True)
os.chdir("work")
Path("a/b/one.txt").write_text("один\n")
with open("a/b/one.txt", "a") as appended:
    print("два", file=appended)
shutil.copy2("a/b/one.txt", "a/two.txt")
shutil.copytree("a", "../work/copy")
os.replace("copy/two.txt", "copy/b/one.txt")
for form in ("zip", "gztar"):
    shutil.unpack_archive(shutil.make_archive("packed", form, "copy"), form)
with zipfile.ZipFile("packed.zip", "a") as archive:
    archive.writestr("more", "text")
    print(archive.read("more"))
shutil.move("zip", tempfile.mkdtemp(dir="."))
shutil.rmtree(next(Path().glob("tmp*")))
print(sorted((str(path), path.read_text()) for path in Path().rglob("*.txt")))
print(Path.cwd().name, Path("a/../a/two.txt").resolve().name, os.path.getsize("a/two.txt"))
for mistake in (Path("none").read_text, Path("a").read_text, Path("a").rmdir, Path("a").mkdir):
    try:
        mistake()
    except OSError as error:
        print(type(error).__name__)

data = random.Random(1).randbytes(500) * 20
print([codec.decompress(codec.compress(data)) == data for codec in (zlib, gzip, bz2)])
print([hashlib.new(name, data).hexdigest() for name in ("md5", "sha1", "sha512", "sha3_256")])
print(hashlib.blake2b(data).hexdigest(), zlib.crc32(data), struct.unpack_from("<qd", data))
print(decimal.Decimal(2).sqrt(), 3**200, 0.1 + 0.2, pickle.loads(pickle.dumps({1: 2j})))
print(unicodedata.name("ß"), "日本".encode("shift_jis"), "한".encode("euc_kr"))
print(ElementTree.fromstring("<a b='c'/>").attrib, datetime.datetime.strptime("2041", "%Y"))
for name in ["argparse", "asyncio", "concurrent.futures", "doctest", "email.parser", "logging"]:
    importlib.import_module(name)
for name in ["multiprocessing", "secrets", "statistics", "tomllib", "uuid", "zoneinfo"]:
    importlib.import_module(name)
