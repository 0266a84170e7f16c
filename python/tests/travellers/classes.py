"""A script whose classes must behave on a worker as they do here."""

import abc
import collections
import copy
import dataclasses
import datetime
import enum
import functools
import pickle
import typing
from dataclasses import InitVar, dataclass, field

import numpy as np
from compare import compare

T = typing.TypeVar("T")
Metres = typing.NewType("Metres", int)


class Shape(abc.ABC):
    sides = 0

    def __init__(self, size):
        self.__size = size

    @property
    def size(self):
        return self.__size

    @size.setter
    def size(self, size):
        self.__size = abs(size)

    @abc.abstractmethod
    def area(self) -> np.float64: ...

    def describe(self):
        return f"{type(self).__qualname__} of {self.sides}"

    @classmethod
    def unit(cls):
        return cls(1)


class Square(Shape):
    sides = 4
    __hidden = "hidden"

    def area(self):
        return self.size**2

    def describe(self):
        return super().describe(), self.__hidden, self.private()()

    @functools.cached_property
    def perimeter(self):
        return self.sides * self.size

    @staticmethod
    def double(value):
        return 2 * value

    def __call__(self, factor):
        return self.area() * factor

    def private(self):
        return lambda: self.__hidden

    @functools.singledispatchmethod
    def grown(self, by):
        return "other"

    @grown.register
    def _(self, by: int):
        return self.size + by

    tripled = functools.partialmethod(__call__, 3)


def measure(shape):
    shape.size = -3
    kinds = isinstance(shape, Shape), type(shape) is Square, type(copy.deepcopy(shape)) is Square
    again = pickle.loads(pickle.dumps(shape))
    abstract = sorted(Shape.__abstractmethods__)
    return kinds, abstract, again.perimeter, shape.describe(), shape.grown(1), shape.tripled()


def case_plain_classes():
    yield measure, Square(2)
    yield Square(2), 5
    yield (Square(3).area,)
    yield (super(Square, Square(1)).describe,)
    yield Square.area, Square(4)
    yield Square.double, 4
    yield lambda make: make().describe(), Square.unit
    yield (Square(1).private(),)


def case_attributes_changed_after_the_definition():
    for sides in (5, 6, 5):
        Square.sides = sides
        yield lambda shape: shape.perimeter, Square(1)
    Square.extra = 1
    yield lambda shape: hasattr(shape, "extra"), Square(1)
    del Square.extra
    yield lambda shape: hasattr(shape, "extra"), Square(1)


def local_class(value):
    class Local:
        def get(self):
            return value, isinstance(self, Local), super().__eq__(self)

    return Local


def case_local_classes_of_one_name_stay_apart():
    one, two = local_class(1), local_class(2)
    yield lambda a, b: (a.get(), b.get(), type(a) is one, type(b) is one), one(), two()


@dataclass(frozen=True, order=True)
class Point:
    x: int
    y: int = 0

    def name(self):
        return NAMES[self]


NAMES = {Point(0): "origin", Point(1): "east"}


@dataclass
class Base:
    start: Point = field(default=Point(1), metadata={"unit": "m"})
    tags: list[str] = field(default_factory=lambda: ["new"], repr=False)
    made: typing.ClassVar[int] = 7


@dataclass(slots=True)
class Route(Base):
    scale: InitVar[int] = 2
    length: Metres = field(init=False, default=Metres(1))
    samples: np.ndarray | None = field(default=None, kw_only=True)
    following: typing.Optional["Route"] = None

    def __post_init__(self, scale):
        self.length *= scale


@dataclass(frozen=True, slots=True)
class Pair(typing.Generic[T]):
    left: T

    def __repr__(self):
        return "own"


def inspect_route(route):
    first = dataclasses.fields(route)[0]
    changed = dataclasses.replace(route.start, y=5)
    about = first.type is Point, dict(first.metadata), Route.made, hasattr(route, "__dict__")
    return repr(Route(scale=3)), route == Route(), dataclasses.asdict(route), repr(changed), about


def is_frozen(value):
    try:
        value.other = 1
    except dataclasses.FrozenInstanceError:
        return True


def case_dataclasses():
    yield inspect_route, Route()
    yield lambda point: (point.name(), point < Point(2), is_frozen(point)), Point(1)
    yield (
        lambda pair: (pair == Pair(1), Pair[int].__args__[0] is int, repr(pair), pair in {Pair(1)}),
        Pair(1),
    )
    made = dataclasses.make_dataclass("Made", ["a", ("b", int, 2)])
    yield lambda it: repr(type(it)(it.a)), made(1)


class Key:
    def __init__(self, name):
        self.name = name

    def __hash__(self):
        return ORDER.index(self.name)

    def __eq__(self, other):
        return normal(self.name) == normal(other.name)

    def rank(self):
        return RANKS.get(self)


def normal(name):
    return name.lower()


ORDER = ["a", "b"]
RANKS = {Key("a"): 1, Key("b"): 2}


def case_a_table_whose_keys_class_refers_to_it():
    yield Key.rank, Key("b")
    yield (lambda: RANKS.get(Key("a")),)


class Row(typing.NamedTuple):
    name: str
    count: int = 1

    def twice(self):
        return self._replace(count=2 * self.count)


Span = collections.namedtuple("Span", "low high def", defaults=[9], rename=True)


class Wide(Span):
    __slots__ = ()

    def width(self):
        return self.high - self.low


class Options(typing.TypedDict, total=False):
    depth: int


def case_named_tuples_and_typed_dicts():
    yield lambda row: (repr(row.twice()), row == Row("a"), row._asdict()), Row("a")
    yield lambda it: (it.width(), repr(it), isinstance(it, Span), Span(1, 2)[2]), Wide(1, 4)
    yield (lambda: (Options(depth=1), sorted(Options.__optional_keys__)),)


class Planet(enum.Enum):
    EARTH = (5.9, 6.3)
    HOME = EARTH
    MARS = (0.6, 3.4)

    def __init__(self, mass, radius):
        self.mass, self.radius = mass, radius

    @property
    def density(self):
        return self.mass / self.radius

    @classmethod
    def _missing_(cls, value):
        return cls.MARS


class Level(enum.IntEnum):
    LOW = enum.auto()
    HIGH = enum.auto()


class Mode(enum.Flag):
    READ = 1
    WRITE = 2


class Labelled(str, enum.Enum):
    def __new__(cls, value, label):
        member = str.__new__(cls, value)
        member._value_, member.label = value, label
        return member


class Size(Labelled):
    SMALL = "s", "small"


class Day(datetime.date, enum.Enum):
    FIRST = 2000, 1, 1


GRAVITY = {Planet.EARTH: 9.8}


def case_enumerations():
    yield lambda it: (it is Planet.HOME, it.density, GRAVITY[it], Planet(0).name), Planet.EARTH
    yield (lambda: ([it.name for it in Planet], Planet((5.9, 6.3)).name, repr(Planet.MARS)),)
    yield lambda it: (it + 1, it is Level(2), Level["LOW"] < it), Level.HIGH
    yield lambda it: (Mode.READ in it, (~Mode.READ).name, it.value), Mode.READ | Mode.WRITE
    yield lambda it: (it == "s", it.label, Size("s") is it, it.upper()), Size.SMALL
    yield lambda it: it.year, Day.FIRST


class Shortage(ValueError):
    def __init__(self, item, count):
        super().__init__(f"{count} of {item}")
        self.count = count


def catch(error):
    try:
        raise error
    except Shortage as caught:
        return str(caught), caught.count, str(Shortage("b", 1))


class Absent(OSError):
    def __init__(self, name):
        super().__init__(2, "absent", name)


def case_exceptions():
    yield catch, Shortage("a", 2)
    yield str, Absent("a")


class Celsius(float):
    def __new__(cls, kelvin):
        return super().__new__(cls, kelvin - 273)


class Sorted(Span):
    def __new__(cls, *ends):
        return super().__new__(cls, *sorted(ends, reverse=True)[:2])


class Only:
    instance = None

    def __new__(cls):
        cls.instance = cls.instance or super().__new__(cls)
        return cls.instance


def case_a_constructor_does_not_run_again():
    yield repr, Celsius(300)
    yield repr, Sorted(1, 2)
    yield lambda it: it is Only(), Only()


class Counting(type):
    made = 0

    def __new__(cls, name, bases, body, step):
        Counting.made += step
        return super().__new__(cls, name, bases, body)

    def __len__(cls):
        return Counting.made


class Plugin:
    known: typing.ClassVar = []

    def __init_subclass__(cls, label):
        cls.known.append((label, cls))


class Counted(metaclass=Counting, step=2): ...


class First(Plugin, label="first"): ...


class Second(Plugin, label="second"): ...


def case_hooks_that_ran_at_home_do_not_run_again():
    yield (lambda: len(Counted),)
    yield lambda it: [(label, type(it) is cls) for label, cls in Plugin.known], Second()


class Animal: ...


class Cat(Animal): ...


class Dog(Animal): ...


@typing.runtime_checkable
class Sized(typing.Protocol):
    def area(self): ...


class Virtual(abc.ABC): ...  # noqa: B024


Virtual.register(Cat)
collections.abc.Sequence.register(Dog)


@functools.total_ordering
class Rank:
    __slots__ = ("__value",)

    def __init__(self, value):
        self.__value = value

    def __lt__(self, other):
        return self.__value < other.__value


def case_relations_between_classes():
    yield (lambda: (Dog.__name__, [it.__name__ for it in Animal.__subclasses__()]),)
    yield lambda it: (isinstance(it, Sized), isinstance(1, Sized)), Square(1)
    yield lambda it: isinstance(it, Virtual), Cat()
    yield lambda it: isinstance(it, collections.abc.Sequence), Dog()
    yield lambda a, b: (a >= b, a < b), Rank(1), Rank(2)


class Colour:
    def __init__(self, name):
        self.name = name


Colour.RED = Colour("red")
BLUE = Colour("blue")
CODES = {Colour.RED: 1, BLUE: 2}


def case_constants_that_equal_only_themselves():
    yield lambda it: (it is Colour.RED, CODES.get(it), it.name), Colour.RED
    yield lambda it: (it is BLUE, CODES.get(Colour.RED)), BLUE
    yield lambda it: (CODES.get(it), CODES.get(Colour.RED)), Colour("red")


compare(globals())
