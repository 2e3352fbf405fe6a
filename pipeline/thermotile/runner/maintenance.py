"""Keep a catalog whole: derive what lists the items, verify it, and clear up."""

from dataclasses import dataclass, field
from functools import partial

from thermotile.errors import OPTION, InputError
from thermotile.report.index_page import IndexPage
from thermotile_store import urls
from thermotile_store.stac import audit, catalog, derived
from thermotile_store.stac.search import Matches

_PAGE = "index.html"
_ITEMS_ON_PAGE = 2000


def update_catalog(
    root: str, final: bool = True, units: str = "kelvin", anew: bool = False
) -> None:
    """Bring catalog, collection, index and index page up to date with the items.

    Only new items are read, unless `anew`. If another run commits meanwhile, a `final` update is
    repeated: whichever run writes last has then seen every item.
    """
    stamps = catalog.item_stamps(root)
    for _ in range(5 if final else 1):
        derived.update(root, stamps, anew, partial(_write_page, root, units))
        seen, stamps = stamps, catalog.item_stamps(root) if final else stamps
        if stamps == seen:
            return


def _write_page(root: str, units: str, matches: Matches) -> None:
    if not may_write_page(urls.join(root, _PAGE)):
        return
    page = IndexPage(units)
    count, matches.rows = len(matches), matches.rows[-_ITEMS_ON_PAGE:]
    for item in matches.items(absolute=False):
        page.add(item)
    page.count = count
    urls.write_bytes(urls.join(root, _PAGE), page.render(root).encode(errors="replace"))


def may_write_page(url: str) -> bool:
    """A page of the user's own is left alone."""
    try:
        return IndexPage.MARK.encode() in urls.read_bytes(url)
    except FileNotFoundError:
        return True


@dataclass
class Verdict:
    items: int = 0
    files: int = 0
    damaged: list[audit.Damage] = field(default_factory=list)
    catalog: list[str] = field(default_factory=list)
    """How catalog, collection and index differ from the items."""
    leftovers: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.catalog and all(found.item in self.dropped for found in self.damaged)


def verify(url: str, rebuild_catalog: bool, clean: bool, drop_damaged: bool) -> Verdict:
    """Check every file, make the repairs that were asked for, and say what is left."""
    root = catalog.root_of(url)
    ids = list(catalog.item_stamps(root))
    if not (catalog.is_ours(root) or audit.leftovers(root)):
        raise InputError(
            f"{urls.redact(root)} is no catalog of thermotile's; give a run's {OPTION.out}"
        )
    catalog.check_writable(root)
    verdict = Verdict(len(ids))
    for item_id in ids:
        files, damaged = audit.check_item(root, item_id)
        verdict.files += files
        verdict.damaged += damaged
    if drop_damaged:
        verdict.dropped = sorted({found.item for found in verdict.damaged})
        for item_id in verdict.dropped:
            urls.remove(catalog.item_url(root, item_id))
    leftovers = audit.leftovers(root)
    verdict.catalog = audit.catalog_problems(root)
    # A stale index may still list a leftover, so that goes only after a rebuild.
    if rebuild_catalog or (verdict.catalog and (clean or verdict.dropped)):
        update_catalog(root, anew=True)
        verdict.catalog = audit.catalog_problems(root)
    names = [leftover.removeprefix(root + "/") for leftover in leftovers]
    uploads = audit.abandoned_uploads(root)
    names += [f"{url.removeprefix(root + '/')} (an unfinished upload)" for url in uploads.values()]
    if clean:
        catalog.discard(*leftovers)
        for upload, url in uploads.items():
            urls.abort_upload(url, upload)
    verdict.removed, verdict.leftovers = (names, []) if clean else ([], names)
    return verdict
