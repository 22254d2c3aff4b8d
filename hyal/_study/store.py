"""A study's folder: small JSON files, each of which appears whole or not at all.

study.json
problems/PROBLEM.json
solvers/SOLVER.json
runs/PROBLEM/SOLVER/NUMBER.json
"""

import errno
import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hyal._errors import InputError
from hyal._model.json_values import plain

FORMAT = "hyal-study"
VERSION = 1
_OWN_NAMES = ("problems", "solvers", "runs", "figures", "summary.csv", "runs.csv", "report.html")
# What `slug` gives. Other files, such as macOS's "._" ones or a second copy, are not the study's.
_ENTRY_FILE = re.compile(r"[a-z0-9_-]+-[0-9a-f]{8}\.json")
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # the file system has no such call


def slug(name: str) -> str:
    """A file name that is safe everywhere, and that no other name shares."""
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{re.sub('[^a-z0-9_]+', '-', name.lower()).strip('-')[:32] or 'x'}-{digest}"


def write_whole(path: Path, data: bytes) -> None:
    """Write beside `path`, then rename. Both reach the disk in that order, so a power cut tears nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            _sync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


class Store:
    """Reads and writes one folder. Several processes may fill it at once."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._stems: dict[tuple[str, str], str] = {}  # the file name of each (kind, label) met so far

    def header(self) -> dict[str, Any] | None:
        """The content of study.json, or None where the folder is free for a new study."""
        path = self.folder / "study.json"
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file, not a folder")
        header = _read(path)
        if header is not None and header.get("format") == FORMAT:
            return header
        for name in ("study.json", *_OWN_NAMES):
            if (self.folder / name).exists():
                raise InputError(f"{self.folder} holds a {name} that is no study's; choose another folder")
        return None

    def write_header(self, name: str, description: str, published: bool) -> None:
        """Mark the folder as a study's."""
        header = {"format": FORMAT, "name": name, "description": description, "published": published}
        _write(self.folder / "study.json", header)

    def entries(self, kind: str) -> dict[str, dict[str, Any]]:
        """The stored "problems" or "solvers" by label, in the study's order."""
        found = []
        for path in (self.folder / kind).glob("*.json"):
            if _ENTRY_FILE.fullmatch(path.name):
                found.append(entry := _read_entry(path))
                self._stems[kind, entry["name"]] = path.stem
        return {entry["name"]: entry for entry in sorted(found, key=lambda e: (e["position"], e["name"]))}

    def place(self, kind: str, labels: Sequence[str]) -> None:
        """Give each of a study's labels its files.

        A new label takes over a stored one that the study no longer has and that differs only in letter case.
        """
        stored = self.entries(kind)
        spare = {name.lower(): self._stems[kind, name] for name in stored if name not in labels}
        taken = {self._stems[kind, name] for name in stored}
        for label in (label for label in labels if label not in stored):
            stem = slug(label.lower())
            if stem in taken:
                stem = slug(f"{label}\n")  # no label holds a line end
            self._stems[kind, label] = spare.pop(label.lower(), stem)
            taken.add(self._stems[kind, label])

    def entry(self, kind: str, name: str) -> dict[str, Any] | None:
        """One of the "problems" or "solvers", if it is stored."""
        path = self.folder / kind / f"{self._stem(kind, name)}.json"
        return _read_entry(path) if path.exists() else None

    def write_entry(self, kind: str, entry: dict[str, Any]) -> None:
        """Store one of the "problems" or "solvers"."""
        _write(self.folder / kind / f"{self._stem(kind, entry['name'])}.json", entry)

    def runs(self, problem: str, solver: str) -> Iterator[dict[str, Any]]:
        """The stored runs in order. A file that cannot be read is a run still to do."""
        for path in sorted(self._cell(problem, solver).glob("[0-9]*.json")):
            record = _read(path)
            if record is not None and "error" in record and path.name == _run_file(record.get("run")):
                yield record

    def write_run(self, record: dict[str, Any]) -> None:
        """Store one finished or failed run."""
        _write(self._cell(record["problem"], record["solver"]) / _run_file(record["run"]), record)

    def _cell(self, problem: str, solver: str) -> Path:
        return self.folder / "runs" / self._stem("problems", problem) / self._stem("solvers", solver)

    def _stem(self, kind: str, name: str) -> str:
        return self._stems.get((kind, name)) or slug(name.lower())


def _run_file(run: object) -> str:
    return f"{run!s:0>5}.json"


def _write(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"version": VERSION, **plain(content)}, allow_nan=False, separators=(",", ":"))
    write_whole(path, f"{text}\n".encode())


def _read(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(content, dict) or "version" not in content:
        return None
    if content["version"] != VERSION:
        raise InputError(f"{path} has version {content['version']!r}, but this hyal reads version {VERSION}")
    return content


def _read_entry(path: Path) -> dict[str, Any]:
    entry = _read(path)
    if entry is None or not {"name", "position", "definition"} <= entry.keys():
        raise InputError(f"{path} is damaged; restore it, or delete it and its runs")
    return entry
