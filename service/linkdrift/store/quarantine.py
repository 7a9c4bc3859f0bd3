"""The folder for whatever had to be set aside. Only a person empties it."""

import logging
from pathlib import Path

from linkdrift.store.files import storage_errors, sync, write_atomically

logger = logging.getLogger("linkdrift.store")


class Quarantine:
    """Each item is a note, NAME.txt, that says why, and NAME.bin with whatever there is to keep."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def keep(self, name: str, reason: str, data: bytes | Path | None = None) -> None:
        """Keep some bytes, or move a file here."""
        logger.error("%s is set aside in %s: %s", name, self.folder, reason.strip().splitlines()[-1])
        with storage_errors(self.folder):
            self.folder.mkdir(exist_ok=True)
            sync(self.folder.parent)
            write_atomically(self.folder / f"{name}.txt", reason.encode(errors="backslashreplace") + b"\n")
            if isinstance(data, Path):
                data.replace(self.folder / f"{name}.bin")
            elif data is not None:
                write_atomically(self.folder / f"{name}.bin", data)

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.txt"))
