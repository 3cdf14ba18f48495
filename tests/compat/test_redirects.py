"""Each redirect in moved.py serves a stored sample. The other tests here show that the samples open."""

import base64
import json
import lzma
import zipfile

from flowline_gym import moved
from support import DATA


def stored_bytes():
    """The content of every sample, with whatever is compressed or encoded in it unpacked."""
    for path in DATA.rglob("*"):
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                fields = json.loads(archive.read("data")).values()
            yield from (
                base64.b64decode(each.get(":serialized:", "")) for each in fields if isinstance(each, dict)
            )
        elif path.suffix in (".xz", ".pickle", ".pkl"):
            yield lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()


def test_every_redirect_is_needed_by_a_sample():
    stored = b"".join(stored_bytes())
    modules = [
        name for name in moved._CURRENT if not any(other.startswith(f"{name}.") for other in moved._CURRENT)
    ]
    assert [name for name in modules if name.encode() + b"\x94" not in stored] == []
    assert [
        name for names in moved._MOVED_NAMES.values() for name in names if name.encode() not in stored
    ] == []
