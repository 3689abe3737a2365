"""Writes docs/reference.md from the docstrings of the public names. `make reference` runs it.

A field is described by a comment at the end of its line, by `#:` lines above it, or in its class's docstring.
"""

import ast
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from itertools import takewhile
from pathlib import Path

PAGE = Path(__file__).with_name("reference.md")
MODULES = (
    "oemde_core",
    "oemde_core.bbob",
    "oemde_client",
    "oemde_client.runner",
    "oemde_client.tables",
    "oemde_client.adapters.scipy",
    "oemde_client.adapters.optuna",
    "oemde_client.adapters.gest",
    "oemde_server",
)
# The methods of these serve oemde's own packages, or a driver that calls them.
WITHOUT_METHODS = {"Choice", "Constraint", "Integer", "Objective", "OemdeSampler", "Outcome", "Real"}
WITHOUT_METHODS |= {"oemde_core.Problem", "Recommendation", "SessionState", "Status"}
UNLISTED_METHODS = {"from_plain", "to_plain"}
MADE_BY_OEMDE = {"Session"}  # so users need no constructor
INTRODUCTION = """\
# Python reference

These are the public names: those in the `__all__` of each module below. Anything else may change in a
release. [Python](python.md) is the guide. `make reference` writes this page from the docstrings.

A wrong argument raises `InvalidInputError` and changes nothing, unless an entry says otherwise.
"""
WIDTH = 100


class Reference:
    """The page's `text`, and its `gaps`: whatever a docstring leaves out."""

    def __init__(self) -> None:
        self.gaps: list[str] = []
        self._homes: dict[int, str] = {}  # where each object was first described
        parts = [INTRODUCTION, *(f"- [`{module}`](#{_anchor(module)})" for module in MODULES), ""]
        for module in MODULES:
            parts += self._module(module)
        self.text = "\n".join(parts)

    def _module(self, name: str) -> Iterator[str]:
        module = import_module(name)
        yield f"## `{name}`\n\n{_prose(inspect.getdoc(module) or '')}\n"
        for member in module.__all__:
            path, value = f"{name}.{member}", getattr(module, member)
            if inspect.ismodule(value):
                continue  # it has a section of its own
            if not callable(value):
                if f"`{member}`" not in (module.__doc__ or ""):
                    self.gaps.append(f"{path} is not described in its module's docstring")
                continue
            yield f"### `{path}`\n"
            if (home := self._homes.setdefault(id(value), path)) != path:
                yield f"The same as [`{home}`](#{_anchor(home)}).\n"
                continue
            lines, definitions = _source(inspect.getfile(value))
            node = definitions[member]
            if isinstance(node, ast.ClassDef):
                yield from self._class(path, node, lines)
            else:
                yield f"```text\n{_signature(member, node)}\n```\n\n{self._described(path, node, node)}\n"

    def _class(self, path: str, node: ast.ClassDef, lines: list[str]) -> Iterator[str]:
        methods = {
            each.name: each
            for each in node.body
            if isinstance(each, ast.FunctionDef) and not _is_decorated(each, "overload|setter")
        }
        constructor = None if node.name in MADE_BY_OEMDE else methods.get("__init__")
        bases = ", ".join(base for base in map(ast.unparse, node.bases) if not base.startswith("_"))
        if constructor:
            yield f"```text\n{_signature(node.name, constructor)}\n```\n"
        elif bases:
            yield f"```text\nclass {node.name}({bases})\n```\n"
        yield self._described(path, node, constructor) + "\n"
        if not constructor:
            yield from self._fields(path, node, lines)
        if {path, node.name} & WITHOUT_METHODS:
            return
        for name, method in methods.items():
            if (name == "__call__" or not name.startswith("_")) and name not in UNLISTED_METHODS:
                signature = " ".join(_signature(f"{node.name}.{name}", method, sys.maxsize).split())
                text = self._described(f"{path}.{name}", method, method)
                yield f"- `{signature}`\n\n" + re.sub(r"(?m)^(?=.)", "  ", text) + "\n"

    def _fields(self, path: str, node: ast.ClassDef, lines: list[str]) -> Iterator[str]:
        rows = []
        for each in node.body:
            if not isinstance(each, ast.AnnAssign | ast.Assign):
                continue
            declaration = re.sub(r" = field\(.*", "", ast.unparse(each))
            name = re.split("[: ]", declaration)[0]
            if name.startswith("_"):
                continue
            above = takewhile(lambda line: line.lstrip().startswith("#:"), reversed(lines[: each.lineno - 1]))
            comment = " ".join(line.strip()[3:] for line in reversed(list(above)))
            comment = comment or lines[each.lineno - 1].partition("  # ")[2]
            if not comment and f"`{name}`" not in (ast.get_docstring(node) or ""):
                self.gaps.append(f"{path}.{name} is not described")
            rows.append(f"- `{declaration}`" + (f": {comment}" if comment else ""))
        if rows:
            yield "\n".join(rows) + "\n"

    def _described(
        self, path: str, node: ast.ClassDef | ast.FunctionDef, function: ast.FunctionDef | None
    ) -> str:
        """The docstring of `node`, which must name the arguments of `function` and the errors it raises."""
        text = ast.get_docstring(node) or ""
        if not text:
            self.gaps.append(f"{path} has no docstring")
        elif function:
            names = [each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)]
            raised = re.findall(r"raise (\w+Error)\b", ast.unparse(function))
            for name in dict.fromkeys(names + raised):
                if name not in ("self", "cls", "InvalidInputError") and f"`{name}`" not in text:
                    self.gaps.append(f"{path} does not mention `{name}`")
        return _prose(text)


@cache
def _source(file: str) -> tuple[list[str], dict[str, ast.ClassDef | ast.FunctionDef]]:
    text = Path(file).read_text(encoding="utf-8")
    nodes = (each for each in ast.parse(text).body if isinstance(each, ast.ClassDef | ast.FunctionDef))
    return text.splitlines(), {each.name: each for each in nodes}


def _is_decorated(function: ast.FunctionDef, pattern: str) -> bool:
    return any(re.search(pattern, ast.unparse(each)) for each in function.decorator_list)


def _signature(name: str, function: ast.FunctionDef, width: int = WIDTH) -> str:
    result = ast.unparse(function.returns) if function.returns else "None"
    if _is_decorated(function, "property"):
        return f"{name}: {result}"
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(function.args)).replace("=", " = ")
    arrow = "" if function.name == "__init__" else f" -> {result}"
    if len(name + arguments + arrow) > width:
        arguments = "\n    " + re.sub(r", (?=\w+: |\*)", ",\n    ", arguments) + ",\n"
    return f"{name}({arguments}){arrow}"


def _prose(docstring: str) -> str:
    """As Markdown, in which only a doctest needs a fence."""
    return re.sub(r"(?m)^>>> .*(\n.+)*", lambda example: f"```text\n{example[0]}\n```", docstring)


def _anchor(heading: str) -> str:
    return heading.lower().replace(".", "")


if __name__ == "__main__":
    reference = Reference()
    PAGE.write_text(reference.text, encoding="utf-8")
    sys.exit("\n".join(reference.gaps) or None)
