from typing import TYPE_CHECKING, Annotated

from thermotile.cli.common import Catalog, Json, option, print_json, say

if TYPE_CHECKING:
    from thermotile.runner.maintenance import Verdict

_MOST_LINES = 50


def command(
    url: Catalog,
    rebuild: Annotated[
        bool, option("Derive catalog, collection and index from the items.", None, "--rebuild")
    ] = False,
    clean: Annotated[bool, option("Remove what killed runs left.", None, "--clean")] = False,
    drop_damaged: Annotated[
        bool, option("Remove damaged items, so that a run redoes them.", None, "--drop-damaged")
    ] = False,
    json: Json = False,
) -> int:
    """Check every asset against its checksum; rebuild the catalog, and clear up."""
    from dataclasses import asdict

    from thermotile.runner.maintenance import verify

    verdict = verify(url, rebuild, clean, drop_damaged)
    _tell(verdict)
    if json:
        print_json({"ok": verdict.ok, **asdict(verdict)})
    return 0 if verdict.ok else 1


def _tell(verdict: "Verdict") -> None:
    for found in verdict.damaged[:_MOST_LINES]:
        say(f"error: {found.item}: {found.file} {found.problem}")
    for problem in verdict.catalog:
        say(f"error: {problem}; --rebuild mends that")
    damaged = len({found.item for found in verdict.damaged})
    state = f"{damaged} items are damaged" if damaged else "all match their checksums"
    say(f"Checked {verdict.files:,} files of {verdict.items:,} items: {state}.")
    if damaged:
        say(
            "They were dropped; run the job again to redo them."
            if verdict.dropped
            else "To redo them, give --drop-damaged, then run the job again."
        )
    if verdict.leftovers:
        say(f"{len(verdict.leftovers)} files and folders belong to no item; --clean removes them.")
    if verdict.removed:
        say(f"Removed {len(verdict.removed)} files and folders that belonged to no item.")
