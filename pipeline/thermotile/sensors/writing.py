"""Write tables of a sensor file as TOML."""

import json
import textwrap
from typing import Any


def toml_table(name: str, table: Any) -> str:
    """Write the keys of a table that are set, under the heading `[name]`."""
    lines = [f"[{name}]"]
    for key, value in table.model_dump(exclude_defaults=True).items():
        text = json.dumps(value)
        if isinstance(value, tuple) and len(text) > 90:
            rows = textwrap.fill(
                text[1:-1] + ",", 100, initial_indent="    ", subsequent_indent="    "
            )
            text = f"[\n{rows}\n]"
        lines.append(f"{key} = {text}")
    return "\n".join(lines) + "\n"
