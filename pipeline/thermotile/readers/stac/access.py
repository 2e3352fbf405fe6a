"""The address to read now for an asset's lasting one: signed, or at the reader's cost."""

from dataclasses import dataclass
from functools import cache

import fsspec

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.readers.stac_options import Signer, StacOptions, load_signer
from thermotile_store import urls

_PAYING = "s3+requester-pays"


@dataclass(frozen=True, repr=False)
class Access:
    """A Signer that any worker can call. Signatures expire, so it is called for every read."""

    sign: str | Signer | None
    requester_pays: bool

    def __call__(self, url: str) -> str:
        if self.sign is not None and not urls.is_local(url):
            url = self._signed(url, load_signer(self.sign))
        if self.requester_pays and url.startswith("s3://"):
            _register_paying_protocol()
            return _PAYING + url.removeprefix("s3")
        return url

    @staticmethod
    def _signed(url: str, sign: Signer) -> str:
        try:
            signed = urls.retry(sign, url)
        except Exception as error:  # its text may quote a key
            raise InputError(
                f"{OPTION.sign} raised {type(error).__name__} for {shown(url)}"
            ) from None
        if not isinstance(signed, str):
            raise InputError(
                f"{OPTION.sign} gave {type(signed).__name__} for {shown(url)}, not a URL"
            )
        return signed


def access_of(options: StacOptions) -> Access:
    return Access(options.sign, options.requester_pays)


@cache
def _register_paying_protocol() -> None:
    """A protocol of its own, so that only the assets are paid for, and never the output."""

    class PayingFileSystem(fsspec.get_filesystem_class("s3")):  # type: ignore[misc]
        protocol = (_PAYING, "s3")

        def __init__(self, **settings: object) -> None:
            super().__init__(**{**settings, "requester_pays": True, "anon": False})

    fsspec.register_implementation(_PAYING, PayingFileSystem, clobber=True)
