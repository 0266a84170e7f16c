"""The places where the text that a function was compiled from may be."""

import ast
import linecache
import sys
from collections.abc import Iterator
from types import FunctionType


def file_text(function: FunctionType) -> str:
    """The file or the cell, as it is now."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename, function.__globals__)
    # Where later Pythons keep what was typed at the prompt or given with `-c`.
    if not lines and hasattr(linecache, "_getlines_from_code"):
        try:
            lines = linecache._getlines_from_code(code)
        except KeyError:
            return ""
    return "".join(lines)


def magic_texts(function: FunctionType) -> Iterator[str]:
    """What was given to magics such as `%%time`, the latest first. Only IPython's history has it."""
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if not shell or function.__globals__ is not shell.user_global_ns:
        return
    for cell in reversed(shell.history_manager.input_hist_parsed):
        try:
            nodes = ast.walk(ast.parse(cell if "_magic(" in cell else ""))
        except SyntaxError:
            continue
        for node in nodes:
            match node:
                case ast.Call(
                    ast.Attribute(attr="run_cell_magic" | "run_line_magic"),
                    [*_, ast.Constant(str(text))],
                ):
                    yield shell.transform_cell(text)
