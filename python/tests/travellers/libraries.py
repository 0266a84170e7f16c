"""A script that uses installed packages."""

import datetime
import importlib.metadata
import zoneinfo

import attrs
import markupsafe
import mpmath
import six
import yaml
from compare import compare
from mpmath import mpf, sin


def case_a_pure_package_with_its_precision_and_metadata():
    mpmath.mp.dps = 30
    yield (lambda: (str(mpmath.zeta(3)), importlib.metadata.version("mpmath")),)
    yield lambda it: str(sin(it) + mpf(1) / 3), mpf(2) / 3


@attrs.define(frozen=True)
class Item:
    name: str = attrs.field(validator=attrs.validators.instance_of(str))
    tags: tuple = attrs.Factory(tuple)


def case_a_class_that_a_package_has_completed():
    yield (
        lambda it: (repr(it), attrs.asdict(attrs.evolve(it, name="b")), it == Item("a")),
        Item("a"),
    )


def case_a_module_of_one_file():
    yield (lambda: six.ensure_str(b"a"),)


def case_native_code_that_is_only_a_speed_up():
    yield yaml.safe_load, "a: [1, 2]"
    yield (lambda: str(markupsafe.escape("<a>")),)


def case_time_zones():
    noon = datetime.datetime(2020, 7, 1, 12, tzinfo=zoneinfo.ZoneInfo("Europe/Paris"))
    yield datetime.datetime.isoformat, noon


compare(globals())
