"""Finds the text of a function, and proves that it is the text of the code that runs at home."""

import __future__

import ast
import copy
import functools
import itertools
import re
import sys
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from .refusal import Refusal
from .texts import file_text, magic_texts

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda

POSTPONED_ANNOTATIONS = __future__.annotations.compiler_flag
TASK_PYTHON = (3, 13)
# The folder has the kernel's process id, which would give each run other parcels.
KERNEL_CELL = re.compile(r".*/ipykernel_\d+/(\d+)\.py")
# A line that no function starts on.
NOWHERE = 1 << 30


class Source(NamedTuple):
    """The arguments of `unpack.compiled`."""

    file: str
    line: int
    # The scopes around `body` that give its names their meaning.
    header: str
    body: str
    footer: str
    # How many scopes down the function is.
    depth: int
    qualname: str
    flags: int
    optimize: int

    @property
    def text(self) -> str:
        return self.header + self.body + self.footer

    def compile(self) -> CodeType:
        code: CodeType = _compile(self.text, self.file, self.flags)
        for _ in range(self.depth):
            code = [it for it in code.co_consts if isinstance(it, CodeType)][-1]
        return code


class Found(NamedTuple):
    source: Source
    node: Definition
    # The class whose name private names are mangled with, or "".
    owner: str


def find(function: FunctionType) -> Found:
    code = function.__code__
    own = file_text(function)
    for text in [own] if own else magic_texts(function):
        for path in _candidates(text, code):
            if _compiles_to(function, text, path):
                return _cut(code, text, path)
    # Python 3.13.0 keeps the text of `-c` under the name that `exec` also uses.
    if not own or code.co_filename == "<string>":
        raise Refusal(
            f"a function with no source (it comes from {code.co_filename})",
            "Define it in a file or a notebook cell.",
        )
    raise Refusal(
        f"a function whose source in {code.co_filename} is not the code that is running",
        "If the file has changed, reload its module or start Python again. If a tool rewrites "
        "the function when it is imported, turn that off.",
    )


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def body_of(node: Definition | ast.ClassDef) -> list[Any]:
    return node.body if isinstance(node.body, list) else [node.body]


def _compile(source: str | ast.Module, file: str, flags: int) -> Any:
    # The user has seen the compiler's warnings once already.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return compile(source, file, "exec", flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, True)


@functools.lru_cache(maxsize=16)
def _definitions(text: str) -> dict[str, list[list[Any]]]:
    """By name, the paths from the module to its functions. Inner ones are first."""
    try:
        paths = [[_compile(text, "", ast.PyCF_ONLY_AST)]]
    except (SyntaxError, ValueError):
        return {}
    found: dict[str, list[list[Any]]] = {}
    while paths:
        path = paths.pop()
        node = path[-1]
        paths += ([*path, child] for child in ast.iter_child_nodes(node))
        if isinstance(node, Definition):
            found.setdefault(_name(node), []).insert(0, path)
    return found


def _name(node: Definition | ast.ClassDef) -> str:
    return getattr(node, "name", "<lambda>")


def _first_line(path: list[Any]) -> int:
    return int([*getattr(path[-1], "decorator_list", []), path[-1]][0].lineno)


def _candidates(text: str, code: CodeType) -> list[list[Any]]:
    """The nearest first. An edit above a function moves it, and `%autoreload` loses its place."""
    paths = _definitions(text).get(code.co_name, [])
    return sorted(paths, key=lambda it: abs(_first_line(it) - code.co_firstlineno))


def _unplaced(code: CodeType) -> CodeType:
    constants = tuple(_unplaced(it) if isinstance(it, CodeType) else it for it in code.co_consts)
    return code.replace(co_firstlineno=1, co_linetable=b"", co_consts=constants)


def _compiles_to(function: FunctionType, text: str, path: list[Any]) -> bool:
    """A notebook compiles each statement by itself, which can give other code than a file does."""
    code, line = function.__code__, _first_line(path)
    inside = set(ast.walk(path[-1]))
    neighbours = (it[-1] for it in _candidates(text, code) if _first_line(it) == line)
    rivals = [it for it in neighbours if it not in inside]
    for tree in (ast.Module([path[1]], []), path[0]):
        if rivals or "@pytest_ar" in function.__globals__:
            tree = _as_imported(tree, rivals, function, text)
        try:
            whole = _compile(tree, code.co_filename, code.co_flags & POSTPONED_ANNOTATIONS)
        except SyntaxError:
            continue
        if _unplaced(code) in (_unplaced(it) for it in nested(whole) if it.co_firstlineno == line):
            return True
    return False


def _as_imported(tree: ast.Module, rivals: list[Any], function: FunctionType, text: str) -> Any:
    """A copy in which the other lambdas of the line cannot be taken for this one."""
    copies: dict[int, Any] = {}
    tree = copy.deepcopy(tree, copies)
    for rival in rivals:
        if moved := copies.get(id(rival)):
            moved.lineno = moved.end_lineno = NOWHERE
            moved.col_offset = moved.end_col_offset = 0
    # pytest rewrites a test module's `assert` statements, but only to say more when they fail.
    if "@pytest_ar" in function.__globals__:
        config = getattr(function.__globals__.get("__loader__"), "config", None)
        rewrite = sys.modules["_pytest.assertion.rewrite"].rewrite_asserts
        rewrite(tree, text.encode(), function.__code__.co_filename, config)
    return tree


def _scopes(path: list[Any]) -> Iterator[Definition | ast.ClassDef]:
    """Those whose body the path goes through. Defaults and decorators lie outside of it."""
    for node, child in itertools.pairwise(path):
        if isinstance(node, Definition | ast.ClassDef) and child in body_of(node):
            yield node


def _cut(code: CodeType, text: str, path: list[Any]) -> Found:
    """Only the function's own text travels. It keeps its columns, for tracebacks."""
    node, scopes = path[-1], list(_scopes(path))
    owner = next((it.name for it in reversed(scopes) if isinstance(it, ast.ClassDef)), "")
    lines = text.split("\n")[node.lineno - 1 : node.end_lineno]
    body, footer = "\n".join(lines), ""
    if isinstance(node, ast.Lambda):
        encoded = body.encode()
        end = len(encoded) - len(lines[-1].encode()) + (node.end_col_offset or 0)
        body, footer = " " * node.col_offset + encoded[node.col_offset : end].decode(), ")"
        header, depth = _header(code, owner, "  ")
        header += "  (\n"
    else:
        header, depth = _header(code, owner, body[: node.col_offset])
    depth += 2 if getattr(node, "type_params", None) else 1
    outer = (_name(it) + ("." if isinstance(it, ast.ClassDef) else ".<locals>.") for it in scopes)
    qualname = getattr(code, "co_qualname", "".join(outer) + code.co_name)
    flags = code.co_flags & POSTPONED_ANNOTATIONS
    place = KERNEL_CELL.sub(r"<cell \1>", code.co_filename), node.lineno
    source = Source(*place, header, body, footer, depth, qualname, flags, sys.flags.optimize)
    _check_syntax(source)
    return Found(source, node, owner)


def _header(code: CodeType, owner: str, indent: str) -> tuple[str, int]:
    """A function for the variables of the closure, and a class for mangling and `super()`."""
    if not indent:
        return "", 0
    free = [it for it in code.co_freevars if not (owner and it == "__class__")]
    function = f"def _({', '.join(free)}):\n"
    if not owner:
        # Otherwise the function's own name would become a variable of the closure.
        is_global = code.co_name.isidentifier() and code.co_name not in free
        return function + (f"{indent}global {code.co_name}\n" if is_global else ""), 1
    # Mangling drops the underscores, which keep the name from hiding the real class.
    cls = f"class ______{owner}:\n"
    return (function + indent[0] + cls, 2) if free else (cls, 1)


def _check_syntax(source: Source) -> None:
    try:
        if sys.version_info[:2] > TASK_PYTHON:
            ast.parse(source.text, feature_version=TASK_PYTHON)
        source.compile()
    except SyntaxError as error:
        raise Refusal(
            f"a function that Python 3.13 cannot compile by itself ({error.msg})",
            "Write that part another way.",
        ) from None
