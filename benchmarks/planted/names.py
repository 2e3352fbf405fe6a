"""Find which of the package's top-level definitions use which others."""

import ast
from collections import defaultdict
from collections.abc import Callable
from importlib.util import resolve_name
from pathlib import Path

from benchmarks.planted.errors import PACKAGE

Name = tuple[str, str]
"""A module, and a name that it defines."""


def module_of(path: str) -> str:
    return ".".join(Path(path).with_suffix("").parts[1:])


class Names:
    """The functions, classes and constants of every module, and their users."""

    def __init__(self, tree: Path) -> None:
        self.lines: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        self.plain: set[Name] = set()
        """The functions with no decorator: each call of one runs Python code."""
        self._users: dict[Name, set[Name]] = defaultdict(set)
        for file in (tree / PACKAGE).rglob("*.py"):
            self._read(module_of(str(file.relative_to(tree))), ast.parse(file.read_text()))

    def at(self, path: str, line: int) -> set[Name]:
        """Give the names that the top-level statement on a line defines."""
        module = module_of(path)
        return {(module, name) for name, lines in self.lines[module].items() if line in lines}

    def users(self, names: set[Name], stop: Callable[[Name], bool] = lambda _: False) -> set[Name]:
        """Give `names`, their users, and so on. The users of a name to `stop` at are left out."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += [] if stop(name) else self._users[name]
        return found

    def _read(self, module: str, code: ast.Module) -> None:
        imported, extensions = _imports(module, code), []
        for statement in code.body:
            defined, decorators = _defined(statement), getattr(statement, "decorator_list", [])
            if isinstance(statement, ast.FunctionDef) and not decorators:
                self.plain.add((module, statement.name))
            if _extends_numba(statement):
                extensions += defined
            first = min(node.lineno for node in (statement, *decorators))
            for name in defined:
                self.lines[module][name] += range(first, statement.end_lineno + 1)
            for node in ast.walk(statement):
                match node:
                    case ast.Name(id=name):
                        used = imported.get(name, (module, name))
                    case ast.Attribute(value=ast.Name(id=owner), attr=name) if owner in imported:
                        used = (".".join(imported[owner]), name)
                    case _:
                        continue
                self._users[used] |= {(module, name) for name in defined}
        for extension in extensions:
            self._users[module, extension] |= {(module, name) for name in self.lines[module]}


def _imports(module: str, code: ast.Module) -> dict[str, Name]:
    found = {}
    for node in ast.walk(code):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {name.asname or name.name: (source, name.name) for name in node.names}
    return found


def _defined(statement: ast.stmt) -> list[str]:
    """List the names that a statement defines. One that only acts is named after its line."""
    match statement:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return [name]
        case ast.Assign(targets=[target, *_]) | ast.AnnAssign(target=target):
            return [node.id for node in ast.walk(target) if isinstance(node, ast.Name)]
    return [f"line {statement.lineno}"]


def _extends_numba(statement: ast.stmt) -> bool:
    """Tell whether a statement may register code, which its module then uses without naming it."""
    match statement:
        case ast.For() | ast.Expr(value=ast.Call()):
            return True
    decorators = map(ast.unparse, getattr(statement, "decorator_list", []))
    return any(text.startswith(("overload(", "register_")) for text in decorators)
