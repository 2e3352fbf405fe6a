"""The caveats of a series of results, which follow its numbers into composites and tables."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from thermotile.analysis.overpasses import Overpass, Result
from thermotile.errors import OPTION
from thermotile.report.words import counted

_MOST_CAVEATS = 20


def mixed_sources(passes: Iterable[Overpass]) -> list[str]:
    """Say in which ways the results differ that could be mistaken for a change on the ground."""
    results = [result for overpass in passes for result in overpass.results]
    notes = []
    for step, what in (("lst", "LST"), ("emissivity", "emissivity")):
        methods = Counter(result.methods[step] for result in results if step in result.methods)
        if len(methods) > 1:
            choice = f"thermotile:{step}_method = '{methods.most_common(1)[0][0]}'"
            notes.append(
                f"The series mixes {what} methods: {_with_counts(methods)}. A change between dates "
                f"may be only a change of method. Run the scenes again with one {OPTION[step]}, "
                f'or keep one method with {OPTION.filter} "{choice}".'
            )
    platforms = Counter(result.platform or "unnamed" for result in results)
    if len(platforms) > 1:
        notes.append(
            f"The series mixes sources: {_with_counts(platforms)}. Their times of day, pixel sizes "
            "and calibrations may differ."
        )
    return notes


def _with_counts(counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({counted(n, 'item')})" for name, n in counts.most_common())


def item_caveats(results: Sequence[Result]) -> list[str]:
    """List the results' own caveats, the commonest first, with the number of items that have each.

    Those of different items that differ only in their figures are given once.
    """
    groups: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for result in results:
        seen = Counter[str]()
        for text in result.caveats:
            seen[form := re.sub(r"\d[\d.,]*", "0", text)] += 1
            groups.setdefault((form, seen[form]), []).append((result.id, text))
    notes = []
    for members in sorted(groups.values(), key=len, reverse=True):
        (first, text), count = members[0], len(members)
        if any(other != text for _, other in members):
            text = f"In {count} of {len(results)} items, with the figures of {first}: {text}"
        elif count < len(results):
            text = f"In {count} of {len(results)} items: {text}"
        notes.append(text)
    if (more := len(notes) - _MOST_CAVEATS) > 0:
        notes[_MOST_CAVEATS:] = [f"The items' own reports have {more} rarer caveats."]
    return notes
