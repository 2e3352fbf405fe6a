"""Emulators of Azure's and Google's object stores, on loopback, with keys that guard nothing."""

import base64
import sys
from pathlib import Path

from deploy.process import HOST, Service, find_program, free_port, is_listening

BUCKET = "thermotile"
_AZURE_KEY = base64.b64encode(b"local-stack-only").decode()


class Azurite(Service):
    """Azure Blob Storage, with one container."""

    url = f"az://{BUCKET}"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, {"AZURITE_ACCOUNTS": f"{BUCKET}:{_AZURE_KEY}"})
        installed = Path(sys.prefix, "azurite/node_modules/.bin")
        remedy = f"npm install --prefix {Path(sys.prefix, 'azurite')} azurite"
        self.program, self.port = find_program("azurite-blob", remedy, installed), free_port()

    def environment(self) -> dict[str, str]:
        """Give the settings that point adlfs at this store."""
        settings = {
            "DefaultEndpointsProtocol": "http",
            "AccountName": BUCKET,
            "AccountKey": _AZURE_KEY,
            "BlobEndpoint": f"http://{HOST}:{self.port}/{BUCKET}",
        }
        text = ";".join(f"{name}={value}" for name, value in settings.items())
        return {"AZURE_STORAGE_CONNECTION_STRING": text}

    def command(self) -> list[str]:
        switches = (
            "--disableTelemetry",
            "--inMemoryPersistence",
            "--skipApiVersionCheck",
            "--silent",
        )
        return [self.program, *switches, "--blobHost", HOST, "--blobPort", str(self.port)]

    def is_ready(self) -> bool:
        from azure.storage.blob import ContainerClient

        if not is_listening(self.port):
            return False
        (text,) = self.environment().values()
        with ContainerClient.from_connection_string(text, BUCKET) as container:
            if not container.exists():
                container.create_container()
        return True


class GoogleEmulator(Service):
    """Google Cloud Storage, with one bucket."""

    url = f"gs://{BUCKET}"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.program = find_program("gcp-storage-emulator", "pip install gcp-storage-emulator")
        self.port = free_port()

    def environment(self) -> dict[str, str]:
        """Give the settings that point gcsfs at this store."""
        return {
            "STORAGE_EMULATOR_HOST": f"http://{HOST}:{self.port}",
            "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
            "NO_GCE_CHECK": "true",
        }

    def command(self) -> list[str]:
        place = f"--host={HOST}", f"--port={self.port}", f"--default-bucket={BUCKET}"
        return [self.program, "start", *place, "--in-memory", "--quiet"]

    def is_ready(self) -> bool:
        return is_listening(self.port)
