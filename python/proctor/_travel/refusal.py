"""Why something cannot travel, and how the user's function leads to it."""

import contextlib
import gc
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
        way = _way(root, self.culprit, links)
        if way is None:
            lead = f"{_subject(root)} holds"
        elif not way:
            lead = f"{_subject(root)} is"
        elif _is_definition(root):
            lead = _subject(root) + "".join(f" uses `{it}`, which" for it in way) + " is"
        elif len(way) == 1:
            lead = f"{_subject(root)} holds, at `{way[0]}`,"
        else:
            uses = "".join(f" uses `{it}`, which" for it in way[1:])
            lead = f"{_subject(root)} holds something at `{way[0]}` that{uses} is"
        what = self.what
        if isinstance(self.culprit, types.ModuleType) and "." not in self.culprit.__name__:
            what = what.removeprefix("part of ")
        return CannotTravel(f"{lead} {what}. {self.advice}")


def _is_definition(value: object) -> bool:
    return issubclass(type(value), type | types.FunctionType | types.ModuleType)


def _subject(root: object) -> str:
    if not callable(root):
        return "An argument"
    name = getattr(root, "__qualname__", None) or getattr(root, "__name__", None)
    return f"`{name}`" if name else f"The `{type(root).__name__}` object"


def _way(root: object, culprit: object, links: Links) -> list[str] | None:
    """The shortest chain of expressions, each in terms of the definition that the last one is."""
    queue: deque[tuple[object, list[str]]] = deque([(root, [])])
    seen = {id(root): root}
    while queue and len(seen) < MAX_VISITS:
        value, way = queue.popleft()
        if value is culprit and culprit is not None:
            return [it for it in way if it]
        if _is_definition(value):
            steps = [(child, [*way, name]) for name, child in links.get(id(value), [])]
        else:
            last = "".join(way[-1:])
            steps = [(child, [*way[:-1], last + step]) for step, child in _parts(value)]
        for child, longer in steps:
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
