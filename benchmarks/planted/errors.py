"""List the errors that can be planted in the kernels and the coefficient tables, and draw some."""

import ast
import math
import random
import re
from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatch
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

PACKAGE = "pipeline/thermotile"
KERNELS = ("**/kernels/*.py", "**/kernels.py", "methods/lst/formulas.py")
TABLES = ("sensors/**/*.toml", "readers/products.toml", "methods/thermal/data/*")
KERNEL_SHARE = 2 / 3

_SWAPS = {"+": "-", "*": "/", "<": ">", "<=": ">=", "==": "!=", "sin": "cos", "arcsin": "arccos"}
_SWAPS |= {
    name: name.replace("min", "max")
    for name in ("min", "minimum", "fmin", "nanmin", "argmin", "nanargmin", "minimum_filter")
}
_SWAPS |= {new: old for old, new in _SWAPS.items()}
# No result depends on how many pixels are taken at a time.
_BLOCK_SIZE = re.compile(r"_?(BLOCK|BATCH)\w*")
_TOKEN = re.compile(
    r"""(?P<key>^[\w.]+(?= =)|"\w+"(?=:))|"[^"\n]*"|'[^'\n]*'|#.*|^\[[\w.-]+\]$"""
    r"|(?<![\w.])(?P<number>0[bx]\w+|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?![\w.])",
    re.MULTILINE,
)


class Error(NamedTuple):
    """A change from `old` to `new`, at a line (from 1) and a column (from 0) of a file."""

    path: str
    line: int
    column: int
    old: str
    new: str = ""
    """Empty for a number whose wrong value is not yet drawn."""

    def plant(self, text: str) -> str:
        lines = text.split("\n")
        before, rest = lines[self.line - 1][: self.column], lines[self.line - 1][self.column :]
        lines[self.line - 1] = before + self.new + rest[len(self.old) :]
        return "\n".join(lines)

    def __str__(self) -> str:
        place = f"{self.path.removeprefix(PACKAGE + '/')}:{self.line}:{self.column + 1}"
        return f"{place} `{self.new}` for `{self.old}`"


def draw(tree: Path, seed: int, count: int, only: str = "*") -> list[Error]:
    """Draw errors from the files whose path under the package matches `only`.

    Every site in the kernels is as likely as any other. In the tables every entry is, where an
    array or a column counts as one entry, so that long spectra do not take most of the errors.
    """

    def files(patterns: tuple[str, ...]) -> list[Path]:
        found = {file for pattern in patterns for file in (tree / PACKAGE).glob(pattern)}
        return sorted(
            file for file in found if fnmatch(str(file.relative_to(tree / PACKAGE)), only)
        )

    def named(file: Path) -> tuple[str, str]:
        return str(file.relative_to(tree)), file.read_text()

    code = [[site] for file in files(KERNELS) for site in code_sites(*named(file))]
    tables = [entry for file in files(TABLES) for entry in table_entries(*named(file))]
    chance, errors = random.Random(seed), []
    while len(errors) < count and (code or tables):
        pool = code if not tables or (code and chance.random() < KERNEL_SHARE) else tables
        error = chance.choice(pool.pop(chance.randrange(len(pool))))
        if not error.new:
            signed = not error.path.endswith(".py") or not error.old.isdigit()
            error = error._replace(new=wrong_number(error.old, chance, signed))
        errors.append(error)
    return errors


def wrong_number(text: str, chance: random.Random, signed: bool) -> str:
    """Miswrite a number: 30% off, one of its first three digits wrong, or, if `signed`, its sign.

    A whole number under 10 is made one too large or too small, and a bit mask gets a wrong bit.
    """
    value = ast.literal_eval(text)
    if text.startswith(("0b", "0x")):
        return bin(value ^ 1 << chance.randrange(value.bit_length()))
    if isinstance(value, int) and abs(value) < 10:
        return str(value + chance.choice((-1, 1)) if value else 1)
    if value == 0:
        return chance.choice(("0.1", "1.0"))
    kind = chance.choice(("size", "digit", "sign") if signed else ("size", "digit"))
    if kind == "sign":
        return text[1:] if value < 0 else f"-{text}"
    if kind == "size":
        wrong = value * chance.choice((0.7, 1.3))
        return str(round(wrong) if isinstance(value, int) else float(f"{wrong:.6g}"))
    digits = re.search(r"[1-9][\d._]*", text)
    place = chance.choice([i for i in range(*digits.span()) if text[i].isdigit()][:3])
    digit = chance.choice([d for d in "0123456789"[place == digits.start() :] if d != text[place]])
    return text[:place] + digit + text[place + 1 :]


def code_sites(path: str, text: str) -> Iterator[Error]:
    """List every operator, function name, minus sign and number that can be miswritten."""
    lines = text.split("\n")

    def between(left: ast.expr, right: ast.expr) -> Iterator[Error]:
        for line in range(left.end_lineno, right.lineno + 1):
            start = left.end_col_offset if line == left.end_lineno else 0
            stop = right.col_offset if line == right.lineno else None
            if found := re.search(r"[-+*/<>=!]+", lines[line - 1][start:stop].split("#")[0]):
                old = found[0] if found[0] in _SWAPS else found[0].removesuffix("=")
                if old in _SWAPS:
                    yield Error(path, line, start + found.start(), old, _SWAPS[old])

    for node in _computing(ast.parse(text)):
        match node:
            case ast.BinOp(left=left, right=right) | ast.AugAssign(target=left, value=right):
                yield from between(left, right)
            case ast.Compare():
                for left, right in pairwise([node.left, *node.comparators]):
                    yield from between(left, right)
            case ast.UnaryOp(op=ast.USub()):
                yield Error(path, node.lineno, node.col_offset, "-", "+")
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) if name in _SWAPS:
                column = node.func.end_col_offset - len(name)
                yield Error(path, node.func.end_lineno, column, name, _SWAPS[name])
            case ast.Constant(value=value) if type(value) in (int, float):
                if not (0 < value < 1e-6 and math.log10(value).is_integer()):
                    old = lines[node.lineno - 1][node.col_offset : node.end_col_offset]
                    yield Error(path, node.lineno, node.col_offset, old)


def _computing(node: ast.AST) -> Iterator[ast.AST]:
    """Walk the code, leaving out annotations, decorators, messages and block sizes."""
    match node:
        case ast.Raise() | ast.JoinedStr():
            return
        case ast.Assign(targets=[ast.Name(id=name)]) if _BLOCK_SIZE.fullmatch(name):
            return
    yield node
    for field, children in ast.iter_fields(node):
        if field not in ("annotation", "returns", "decorator_list"):
            for child in children if isinstance(children, list) else [children]:
                if isinstance(child, ast.AST):
                    yield from _computing(child)


def table_entries(path: str, text: str) -> list[list[Error]]:
    """Group the numbers of a TOML or JSON file by key, and those of a CSV file by column."""
    entries, key = defaultdict(list), 0
    for token in _TOKEN.finditer(text):
        start = token.start()
        if token["key"]:
            key = start
        elif token["number"]:
            first = text.rfind("\n", 0, start) + 1
            entry = text.count(",", first, start) if path.endswith(".csv") else key
            line = text.count("\n", 0, start) + 1
            entries[entry].append(Error(path, line, start - first, token["number"]))
    return list(entries.values())
