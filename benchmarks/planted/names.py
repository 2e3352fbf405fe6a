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
        self.lines: dict[str, dict[str, range]] = defaultdict(dict)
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
        imported = {}
        for node in ast.walk(code):
            if isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                source = resolve_name(relative, module.rpartition(".")[0])
                imported |= {name.asname or name.name: (source, name.name) for name in node.names}
        for statement in code.body:
            nodes, decorators = list(ast.walk(statement)), getattr(statement, "decorator_list", [])
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                defined = [statement.name]
            else:
                defined = [
                    n.id
                    for n in nodes
                    if isinstance(getattr(n, "ctx", None), ast.Store) and isinstance(n, ast.Name)
                ]
            if isinstance(statement, ast.FunctionDef) and not decorators:
                self.plain.add((module, statement.name))
            first = min(node.lineno for node in (statement, *decorators))
            self.lines[module] |= dict.fromkeys(defined, range(first, statement.end_lineno + 1))
            for node in nodes:
                match node:
                    case ast.Name(id=name):
                        used = imported.get(name, (module, name))
                    case ast.Attribute(value=ast.Name(id=owner), attr=name) if owner in imported:
                        used = (".".join(imported[owner]), name)
                    case _:
                        continue
                self._users[used] |= {(module, name) for name in defined}
            # numba compiles an overload into the callers of the function that it stands for.
            for decorator in decorators:
                match decorator:
                    case ast.Call(func=ast.Name(id="overload"), args=[ast.Name(id=name), *_]):
                        self._users[module, statement.name].add((module, name))
