"""Tells a file's kind from its first bytes, and reads its sheets."""

from ...errors import InputError
from ..step1_bytes import MAX_FILE_BYTES, decode, open_zip
from .sheet import Sheet
from .text import text_sheet
from .typed_files import parquet_sheet, workbook_sheets


def read_sheets(content: bytes) -> list[Sheet]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or protected Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"\x1f\x8b"):
        raise InputError("this is a gzip file. Unpack it first.")
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return [parquet_sheet(content)]
    if not content.startswith(b"PK\x03\x04"):
        return [text_sheet(decode(content))]
    archive = open_zip(content)
    if "xl/workbook.xml" in archive.namelist():
        return workbook_sheets(content)
    members = archive.infolist()
    if len(members) != 1 or members[0].file_size > MAX_FILE_BYTES:
        raise InputError("this archive does not hold just one table. Unpack it, or save as xlsx.")
    try:
        unpacked = archive.read(members[0])
    except Exception as error:  # each compression method has errors of its own
        raise InputError(f"this archive cannot be unpacked ({error}). Unpack it first.") from None
    return [text_sheet(decode(unpacked))]
