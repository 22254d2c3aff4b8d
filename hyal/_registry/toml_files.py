"""Read the TOML files that users type, however they were saved."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from hyal._errors import InputError

MAX_BYTES = 1 << 20

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(data: bytes) -> str:
    """Text with plain newlines from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: str | os.PathLike[str], version: int) -> dict[str, Any]:
    """The file's table with its keys in lower case, less its `version`, which may not pass ours."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
        table = _lower_keys(tomllib.loads(decode(data)))
        written = table.pop("version", 1)
        if isinstance(written, bool) or written not in range(1, version + 1):
            hint = "; write it without quotes" if isinstance(written, str) else ""
            raise InputError(f"version is {written!r}, but this hyal reads up to version {version}{hint}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16; save the file as UTF-8") from None
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply") from None
    except ValueError as error:  # ours, TOML's, or a number with too many digits
        raise InputError(f"{path}: {error}") from None
    return table


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        name = key.strip().lower()
        if name in table:
            raise InputError(f"the key {key!r} is given twice")
        table[name] = _lower_keys(item)
    return table
