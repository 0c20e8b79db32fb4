"""What a stored file holds, so that a later change to it is noticed."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_CHUNK_BYTES = 2**20


def contents_of(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return describe(path.name, iter(lambda: file.read(_CHUNK_BYTES), b""))


def describe(name: str, chunks: Iterable[bytes]) -> dict[str, Any]:
    """Carriage returns in text do not count, since Git on Windows adds them."""
    text, digest, size, lines = not name.endswith(".parquet"), hashlib.sha256(), 0, 0
    for chunk in chunks:
        kept = chunk.replace(b"\r", b"") if text else chunk
        digest.update(kept)
        size, lines = size + len(kept), lines + kept.count(b"\n")
    return {"bytes": size, **({"lines": lines} if text else {}), "sha256": digest.hexdigest()}


def shortfall(found: dict[str, Any], written: dict[str, Any]) -> str | None:
    """How much is left of a file that was cut short."""
    measure = "lines" if written.get("lines") else "bytes"
    if found["bytes"] < written["bytes"] and found[measure] < written[measure]:
        return f"{found[measure]:,} of its {written[measure]:,} {measure}"
    return None
