"""A digest of the coefficients and tables that ship with the package."""

import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_SUFFIXES = (".toml", ".csv", ".json", ".npz", ".npy", ".gz")


def tables_digest() -> str:
    """Hash every shipped data file. Comments, blank lines and line endings do not count."""
    digest = hashlib.sha256()
    for path in sorted(p for p in _PACKAGE.rglob("*") if p.suffix in _SUFFIXES):
        content = path.read_bytes()
        if path.suffix in (".toml", ".csv"):
            content = re.sub(rb"(?m)^\s*(#.*)?\n", b"", content.replace(b"\r", b""))
        digest.update(path.name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()
