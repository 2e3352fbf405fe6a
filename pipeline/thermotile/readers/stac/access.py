"""The address to read now for an asset's lasting one: signed, or at the reader's cost."""

from dataclasses import dataclass
from typing import Any

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.readers.stac_options import Signer, StacOptions, load_signer
from thermotile_store import urls
from thermotile_store.stores import as_input


@dataclass(frozen=True, repr=False)
class Access:
    """A Signer that any worker can call. Signatures expire, so it is called for every read."""

    sign: str | Signer | None
    store: dict[str, Any]
    """How an S3 input is reached: the arguments of `stores.as_input`."""

    def __call__(self, url: str) -> str:
        if self.sign is not None and not urls.is_local(url):
            url = self._signed(url, load_signer(self.sign))
        return as_input(url, **self.store)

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
    return Access(options.sign, options.store_settings)
