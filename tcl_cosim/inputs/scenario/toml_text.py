"""Reads TOML, and says how to mend it where it is wrong."""

import re
import tomllib
from typing import Any

from ...errors import InputError


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if "\xa0" in text:  # pasted from a web page
            return parse_toml(text.replace("\xa0", " "))
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        remedy = "Write it as key = value, with text in straight quotes and a decimal point."
        if "\\" in line:
            remedy = "Write paths with forward slashes, or in 'single quotes'."
        elif "overwrite" in str(error) or "twice" in str(error):
            remedy = "Give each key and table once."
        raise InputError(f"not valid TOML: {error}: {line!r:.80}. {remedy}") from None
