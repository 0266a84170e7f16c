"""What a function's text refers to: globals, attributes of them, and imports."""

import ast
import dis
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from .refusal import Refusal
from .source import POSTPONED_ANNOTATIONS, Found, body_of, find, nested

# The attributes that are read from a name, such as `("path", "join")`. Empty if it is used whole.
Chain = tuple[str, ...]

GLOBAL_READS = {"LOAD_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
IMPORT_ERRORS = {"ImportError", "ModuleNotFoundError"}
MAX_CACHED = 4096


class Import(NamedTuple):
    # With a dot in front for each level of a relative import.
    module: str
    # What is read from that module.
    chains: tuple[Chain, ...]
    # `import a.b` gives `a`, and this is what is read from there.
    top_chains: tuple[Chain, ...]
    is_optional: bool


class Uses(NamedTuple):
    source: tuple[Any, ...]
    globals: tuple[str, ...]
    assigned_globals: tuple[str, ...]
    # Globals that only the annotations of inner functions and classes name, and a source that
    # does without them.
    annotation_globals: tuple[str, ...]
    postponed_source: tuple[Any, ...]
    chains: dict[str, tuple[Chain, ...]]
    imports: tuple[Import, ...]
    lists_subclasses: bool


# Code objects of different files can be equal.
_cache: dict[tuple[CodeType, str], Uses] = {}


def known_uses(function: FunctionType) -> Uses | None:
    return _cache.get((function.__code__, function.__code__.co_filename))


def uses_of(function: FunctionType) -> Uses:
    uses = known_uses(function)
    if uses is None:
        if len(_cache) >= MAX_CACHED:
            _cache.clear()
        key = function.__code__, function.__code__.co_filename
        uses = _cache[key] = _analyse(find(function))
    return uses


def _analyse(found: Found) -> Uses:
    source = found.source
    postponed = source._replace(flags=POSTPONED_ANNOTATIONS)
    code = source.compile()
    needed = _globals(postponed.compile())
    body = body_of(found.node)
    chains: dict[str, dict[Chain, None]] = {}
    for statement in body:
        for name, *chain in _chains(statement, found.owner):
            chains.setdefault(name, {})[tuple(chain)] = None
        _refuse_reflection(statement, needed)
    read = {name: tuple(it) for name, it in chains.items()}
    return Uses(
        source=tuple(source),
        globals=needed,
        assigned_globals=_globals(code, {"STORE_GLOBAL"}),
        annotation_globals=tuple(it for it in _globals(code) if it not in needed),
        postponed_source=tuple(postponed),
        chains=read,
        imports=tuple(_imports(body, read)),
        lists_subclasses=any("__subclasses__" in it.co_names for it in nested(code)),
    )


def _globals(code: CodeType, opnames: set[str] = GLOBAL_READS) -> tuple[str, ...]:
    steps = (step for inner in nested(code) for step in dis.get_instructions(inner))
    return tuple({step.argval: None for step in steps if step.opname in opnames})


def _chains(root: ast.AST, owner: str) -> Iterator[list[str]]:
    stack = [(root, owner)]
    while stack:
        node, owner = stack.pop()
        names = []
        while True:
            match node:
                case ast.Attribute(node, name):
                    names.append(_mangled(name, owner))
                case ast.Call(
                    ast.Name("getattr" | "hasattr"), [node, ast.Constant(str(name)), *rest]
                ):
                    names.append(name)
                    stack += ((it, owner) for it in rest)
                case _:
                    break
        if isinstance(node, ast.Name):
            yield [_mangled(node.id, owner), *reversed(names)]
        inner = node.name if isinstance(node, ast.ClassDef) else owner
        stack += ((it, inner) for it in ast.iter_child_nodes(node))


def _mangled(name: str, owner: str) -> str:
    is_private = name.startswith("__") and not name.endswith("__") and owner.strip("_")
    return f"_{owner.lstrip('_')}{name}" if is_private else name


def _refuse_reflection(root: ast.AST, global_names: tuple[str, ...]) -> None:
    """These would find only the globals that happen to have travelled."""
    for node in ast.walk(root):
        match node:
            case ast.Call(ast.Name("globals" as name), []) | ast.Call(
                ast.Name("eval" | "exec" as name), [_] | [_, ast.Constant(None), *_], []
            ) if name in global_names:
                deed = f"calls `{name}()`"
            case ast.Subscript(ast.Attribute(ast.Name("sys"), "modules"), ast.Name("__name__")):
                deed = "reads `sys.modules[__name__]`"
            case _:
                continue
        raise Refusal(
            f"a function that {deed} on line {node.lineno}, which hides the globals that it needs",
            "Put them in a dict, and look them up there or give it to `eval` or `exec`.",
        )


def _imports(body: list[Any], read: dict[str, tuple[Chain, ...]]) -> Iterator[Import]:
    nodes = [node for statement in body for node in ast.walk(statement)]
    optional = {it for node in nodes for statement in _guarded(node) for it in ast.walk(statement)}
    for node in nodes:
        match node:
            case ast.Import(aliases):
                for it in aliases:
                    chains = read.get(it.asname or it.name.partition(".")[0], ())
                    inner, top = (chains, ()) if it.asname else ((), chains)
                    yield Import(it.name, inner, top, node in optional)
            case ast.ImportFrom(module, aliases, level):
                chains = tuple(
                    (it.name, *chain)
                    for it in aliases
                    for chain in read.get(it.asname or it.name, [()])
                )
                yield Import("." * level + (module or ""), chains, (), node in optional)
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name))],
            ):
                yield Import(name, ((),), (), node in optional)


def _guarded(node: ast.AST) -> list[ast.stmt]:
    """The statements of `node` whose imports the user expects may fail."""
    if isinstance(node, ast.With):
        caught: list[ast.AST] = [*node.items]
    elif isinstance(node, ast.Try) and node.handlers:
        # Around other work, `except Exception` would hide a missing package from the user.
        if all(isinstance(it, ast.Import | ast.ImportFrom) for it in node.body):
            return node.body
        caught = [it.type for it in node.handlers if it.type]
    else:
        return []
    names = {it.id for part in caught for it in ast.walk(part) if isinstance(it, ast.Name)}
    return node.body if names & IMPORT_ERRORS else []
