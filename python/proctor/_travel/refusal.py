"""Why something cannot travel, and how the user's function leads to it."""

import contextlib
import gc
import itertools
import types
from collections import deque
from collections.abc import Iterator

from .._errors import CannotTravel

# What each function, class or module was found to refer to: by its id, the names and their values.
Links = dict[int, list[tuple[str, object]]]

# Looking for the way is a courtesy, and must not take long in a huge argument.
MAX_VISITS = 200_000


class Refusal(Exception):
    """`what` completes "it is ...". `advice` is whole sentences."""

    def __init__(self, what: str, advice: str, culprit: object = None) -> None:
        super().__init__(what, advice)
        self.what, self.advice, self.culprit = what, advice, culprit

    def explained(self, root: object, links: Links) -> CannotTravel:
        subjects = _subjects(root)
        way = _way(subjects, self.culprit, links)
        if way is None:
            lead = f"{subjects[0][0] if callable(root) else 'An argument'} holds"
        else:
            subject, place, *names = way
            uses = "".join(f" uses `{it}`, which" for it in names)
            if not place:
                lead = f"{subject}{uses} is"
            elif not uses:
                lead = f"{subject} holds, at `{place}`,"
            else:
                lead = f"{subject} holds something at `{place}` that{uses} is"
        what = self.what
        if isinstance(self.culprit, types.ModuleType) and "." not in self.culprit.__name__:
            what = what.removeprefix("part of ")
        return CannotTravel(f"{lead} {what}. {self.advice}")


def _subjects(root: object) -> list[tuple[str, object]]:
    match root:
        case (tuple(args), dict(keywords)):
            named = [(f"The argument `{name}`", it) for name, it in keywords.items()]
            return [(f"Argument {number}", it) for number, it in enumerate(args, 1)] + named
    name = getattr(root, "__qualname__", None) or getattr(root, "__name__", None)
    return [(f"`{name}`" if name else f"The `{type(root).__name__}` object", root)]


def _way(subjects: list[tuple[str, object]], culprit: object, links: Links) -> list[str] | None:
    """The shortest one: a subject, a place in it, then a name in each definition on the way."""
    queue = deque((value, [subject, ""]) for subject, value in subjects)
    seen = {id(value): value for _, value in subjects}
    while queue and culprit is not None:
        value, way = queue.popleft()
        if value is culprit:
            return way
        if issubclass(type(value), type | types.FunctionType | types.ModuleType):
            steps = iter([(child, [*way, name]) for name, child in links.get(id(value), [])])
        else:
            steps = ((child, [*way[:-1], way[-1] + step]) for step, child in _parts(value))
        for child, longer in itertools.islice(steps, MAX_VISITS - len(seen)):
            if id(child) not in seen:
                seen[id(child)] = child
                queue.append((child, longer))
    return None


def _parts(value: object) -> Iterator[tuple[str, object]]:
    if type(value) is dict:
        for key, item in value.items():
            yield f"[{key!r:.40}]" if type(key) in (str, int) else "[...]", item
    elif type(value) is list or type(value) is tuple:
        yield from ((f"[{index}]", item) for index, item in enumerate(value))
    else:
        # The plain way could run the user's `__getattr__`.
        with contextlib.suppress(AttributeError):
            attributes = object.__getattribute__(value, "__dict__")
            yield from ((f".{name}", item) for name, item in attributes.items())
    yield from (("", item) for item in gc.get_referents(value))
