"""A script whose containers and wrappers `pickle` alone would rebuild wrongly, or not at all."""

import collections
import random

from compare import compare


class Recent(collections.OrderedDict):
    def __init__(self, room):
        self.room = room

    def __setitem__(self, key, value):
        super().__setitem__(key, 2 * value)
        if len(self) > self.room:
            self.popitem(last=False)


class Histogram(collections.defaultdict):
    def __init__(self):
        super().__init__(list)


class Votes(collections.Counter):
    weight = 1


class Bounded(list):
    def __init__(self, room):
        self.room = room

    def append(self, item):
        if len(self) < self.room:
            super().append(item)

    def extend(self, items):
        for item in items:
            self.append(item)


class Window(collections.deque):
    def __init__(self, size):
        super().__init__(range(10), size)


class Letters(set):
    def __init__(self, word, other):
        super().__init__(word + other)


class Die(random.Random):
    sides = 6


def changed(it, **attributes):
    vars(it).update(attributes)
    return it


def case_subclasses_of_containers():
    recent, histogram, bounded = Recent(2), Histogram(), Bounded(1)
    recent["a"], recent["b"] = 1, 2
    recent.move_to_end("a")
    histogram["a"].append(histogram)
    bounded.extend("ab")
    yield lambda it: (list(it.items()), it.room), recent
    yield lambda it: (it["a"][0] is it, it["b"]), histogram
    yield lambda it: (it.most_common(), it.weight), changed(Votes("abb"), weight=3)
    yield lambda it: (list(it), it.room), bounded
    yield lambda it: (list(it), it.maxlen), Window(3)
    yield sorted, Letters("ab", "bc")
    yield lambda it: it.randint(1, it.sides), changed(Die(1), sides=1000)


class Options(dict):
    def __init__(self, **items):
        super().__init__(items)
        self.__dict__ = self


class Dotted(dict):
    __getattr__ = dict.__getitem__


class Wrapper:
    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)


WRAPPED = Wrapper([1, 1])


def set_rate(options):
    options["rate"] = 2
    return options.rate


def case_attributes_that_lead_elsewhere():
    yield set_rate, Options(rate=1)
    yield lambda it: it.rate, Dotted(rate=1)
    yield lambda it: (it.count(1), it is WRAPPED), WRAPPED


class Made:
    def __new__(cls, size):
        return changed(super().__new__(cls), size=size)

    def __getnewargs_ex__(self):
        return (self.size,), {}


class Trimmed(dict):
    def __getstate__(self):
        return {"kept": self.kept}


class Slotted(list):
    __slots__ = ("name",)


def case_classes_that_say_how_they_are_pickled():
    slotted = Slotted([1])
    slotted.name = "a"
    yield lambda it: it.size, Made(2)
    yield lambda it: (dict(it), it.kept), changed(Trimmed(a=1), kept=1, left=(it for it in ""))
    yield lambda it: (list(it), it.name), slotted


compare(globals())
