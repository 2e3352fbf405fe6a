"""Which results a catalog already has, and which item each new one is to be."""

import threading
from typing import NamedTuple

from thermotile_store.stac import catalog, derived
from thermotile_store.stac.index import STAMP


class Key(NamedTuple):
    """What an item was made from. Each is a digest."""

    digest: str
    """Of the input's content, the recipe and the methods' versions."""
    source: str
    """Of the input's address."""
    identity: str
    """Of the scene's time and grid; empty where it has no time."""

    def properties(self) -> dict[str, str]:
        return {
            "thermotile:digest": self.digest,
            "thermotile:source_key": self.source,
            "thermotile:scene_key": self.identity,
        }

    def is_same_scene(self, other: "Key") -> bool:
        return self.source == other.source or (
            bool(self.identity) and self.identity == other.identity
        )


class Ledger:
    """Knows each item's key: from the index, or from the item where the index is behind it."""

    def __init__(self, root: str) -> None:
        self.stamps = catalog.item_stamps(root)
        self._claimed: set[str] = set()
        self._lock = threading.Lock()
        names = list(Key("", "", "").properties())
        rows = derived.indexed(root, *names) if self.stamps else []
        known = {row["id"]: row for row in rows if row[STAMP] == self.stamps.get(row["id"], "")}
        unread = [item_id for item_id in self.stamps if item_id not in known]
        for item in catalog.read_items(root, unread):
            known[item["id"]] = {name: item["properties"].get(name) for name in names}
        self._keys = {i: Key(*(row[name] or "" for name in names)) for i, row in known.items()}
        self._finished = {(key.digest, key.source): i for i, key in self._keys.items()}

    def finished(self, digest: str, source: str) -> str | None:
        """The id of the item that already holds this result."""
        found = self._finished.get((digest, source))
        if found is not None:
            self._claimed.add(found)
        return found

    def claim(self, wanted: str, key: Key) -> tuple[str, bool]:
        """The item's id, and whether another input of this run is the same scene.

        An item is replaced only by the same scene. Another of the same name gets a suffix.
        """
        suffixed = f"{wanted}-{(key.identity or key.source)[:8]}"
        with self._lock:
            for item_id in (suffixed, wanted):
                if item_id in self._keys and self._keys[item_id].is_same_scene(key):
                    break
            else:
                item_id = suffixed if wanted in self._keys else wanted
            taken = item_id in self._claimed
            if not taken:
                self._keys[item_id] = key
                self._claimed.add(item_id)
            return item_id, taken

    def release(self, item_id: str) -> None:
        """Let another copy of a scene stand in for one that failed."""
        with self._lock:
            self._claimed.discard(item_id)
