"""How functions and their arguments get to a worker."""

import ast
import importlib
import inspect
import io
import pickle
import sys
import types
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import CannotTravel


@dataclass(frozen=True)
class Parcel:
    data: bytes
    needs: frozenset[str]


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return importlib.import_module, (value.__name__,)
        if not isinstance(value, types.FunctionType):
            return NotImplemented
        if value.__module__.partition(".")[0] in sys.stdlib_module_names:
            return NotImplemented
        code = value.__code__
        node = next(
            node
            for node in ast.walk(ast.parse("".join(inspect.findsource(code)[0])))
            if isinstance(node, ast.Lambda | ast.FunctionDef) and node.lineno == code.co_firstlineno
        )
        text = ast.unparse(node)
        if isinstance(node, ast.FunctionDef):
            text = f"exec({text!r}, globals()) or {node.name}"
        used = inspect.getclosurevars(value)
        names = {k: v for k, v in {**used.globals, **used.nonlocals}.items() if v is not value}
        return eval, (text, names)


def pack(value: object) -> Parcel:
    file = io.BytesIO()
    try:
        _Pickler(file, 5).dump(value)
    except Exception as cause:
        raise CannotTravel(str(cause)) from cause
    return Parcel(file.getvalue(), frozenset())


def lay_out(needs: Iterable[str], folder: Path) -> list[Path]:
    """Nothing but the standard library is referred to yet."""
    return []
