"""The files that grow ping by ping. After a restart or a resumed run the same pings come again."""

from pathlib import Path

from streaming.files import write_all
from towline.output.folder import HORIZONS


class GrowingFile:
    """Bytes that are already on disk are left alone, so whoever is reading never sees a ping twice, or vanish."""

    def __init__(self, path: Path) -> None:
        self.name, self.file = path.name, path.open("a+b", buffering=0)

    def put(self, at: int, content: bytes) -> bytes:
        self.file.seek(at)
        there = self.file.read(len(content))
        if not content.startswith(there):
            self.file.truncate(at)
            there = b""
        write_all(self.file, content[len(there) :])
        return content

    def keep(self, at: int, content: bytes, ping: int) -> bytes:
        """What an earlier run delivered for this ping stays if it is whole, even if it would now differ."""
        with open(self.file.fileno(), "rb", closefd=False) as stored:
            stored.seek(at)
            if self.name.endswith(".jsonl"):
                whole = (there := stored.readline()).endswith(b"}\n") and b"\0" not in there
            elif self.name == HORIZONS:
                there = b"" if at else stored.readline()
                while (line := stored.readline()).startswith(b"%d," % ping) and line.endswith(b"\n"):
                    there += line
                whole = line.endswith(b"\n") or not (line or content.startswith(there))
            else:
                whole = len(there := stored.read(len(content))) == len(content) and any(there[:3600])
        return there if whole else self.put(at, content)


def whole_lines(path: Path) -> int:
    """Up to the first that a power cut has torn."""
    count = 0
    if path.exists():
        with path.open("rb") as lines:
            for line in lines:
                if not line.endswith(b"}\n") or b"\0" in line:
                    break
                count += 1
    return count
