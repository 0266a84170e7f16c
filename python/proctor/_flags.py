"""From keyword options to the command's flags. The command judges their values."""

import numbers
import os

from ._errors import InputError

StrPath = str | os.PathLike[str]


def flags(**options: object) -> list[str]:
    """Leaves out `None` and `False`. As `--name=value`, no value can be taken for a flag."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            values = value if isinstance(value, list | tuple) else [value]
            words += [f"{flag}={_word(name, one)}" for one in values]
    return words


def path(name: str, value: StrPath) -> str:
    """A path that the command takes neither for a flag nor, as `-`, for a standard stream."""
    text = _word(name, os.fspath(value))
    return f"./{text}" if text.startswith("-") else text


def _word(name: str, value: object) -> str:
    """Text, a path or a number as one argument."""
    if isinstance(value, str | os.PathLike):
        text = os.fsdecode(value)
        if "\0" in text:
            raise InputError(f"{name} holds a null character")
        return text
    if isinstance(value, numbers.Real):
        return str(value)
    raise TypeError(f"{name} cannot be of type {type(value).__name__}")
