"""The report: strict JSON, or CSV with a row for each result."""

import csv
import io
import json
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from dtvcli import __version__
from dtvcli.errors import DataError
from dtvcli.files import atomic
from dtvcli.files.formats import extension

if TYPE_CHECKING:
    from dtvcli.files.picture import Layout

SCHEMA = 1
SHORT = 100
"""Characters within which a list of words stays on one line."""
Entry: TypeAlias = dict[str, Any]


def described(layout: "Layout") -> Entry:
    """A result's `image`."""
    sizes = {name: getattr(layout, name) for name in ("height", "width", "channels", "frames")}
    return sizes | {"dtype": layout.dtype.name, "alpha": layout.extras > 0}


def exit_status(entries: Sequence[Entry]) -> int:
    """1 if an input failed, else 3 if a gate was missed, else 0."""
    statuses = {entry["status"] for entry in entries}
    return 1 if "error" in statuses else 3 if "missed" in statuses else 0


def problem(entry: Entry) -> str:
    """Why an input failed or missed; else empty."""
    return entry.get("error") or "; ".join(entry.get("missed", ()))


def printable(text: str) -> str:
    """`text` with whatever could move a cursor or end a line spelled out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def write(command: str, entries: Sequence[Entry], summary: Entry, path: Path | None) -> None:
    """To a file, as its extension says, or as JSON to standard output."""
    if path is None and sys.stdout is None:
        raise DataError("cannot write the report to standard output, which is closed; name a file with --report")
    results = [_finite(entry) for entry in entries]
    if path and extension(path) == "csv":
        save(_table(results), path)
        return
    head = {"schema": SCHEMA, "version": __version__, "command": command, "ok": not exit_status(entries)}
    text = _json(head | {"results": results, "summary": _finite(summary)})
    if path is None and sys.stdout.isatty():
        text = _packed(text, shutil.get_terminal_size().columns)
    save(text + "\n", path)


def save(text: str, path: Path | None) -> None:
    """Whole or not at all, in UTF-8."""
    with atomic.replacing(path) as handle:
        handle.write(text.encode(errors="backslashreplace"))


def _json(value: Any, margin: str = "") -> str:
    """A key to a line, and a list of numbers on one."""
    inner = margin + "  "
    if isinstance(value, dict) and value:
        members = (f"{inner}{json.dumps(key)}: {_json(part, inner)}" for key, part in value.items())
        return "{\n" + ",\n".join(members) + f"\n{margin}}}"
    if not (isinstance(value, list) and any(isinstance(part, dict) for part in value)):
        line = json.dumps(value, allow_nan=False)
        if not isinstance(value, list) or len(line) <= SHORT or '"' not in line:
            return line
    return "[\n" + ",\n".join(inner + _json(part, inner) for part in value) + f"\n{margin}]"


def _packed(text: str, columns: int) -> str:
    """The same JSON for a terminal: each object starts a line, and its plain keys fill lines."""
    lines, closed = list[str](), True
    for line in text.split("\n"):
        words = line.lstrip()
        closes, opens = words[0] in "]}", words[-1] in "[{"
        if closes or not (closed or opens or len(lines[-1]) + len(words) >= columns):
            lines[-1] += words if closes or lines[-1][-1] in "[{" else f" {words}"
        else:
            lines.append(line)
        closed = closes
    return "\n".join(lines)


def _finite(entry: Entry) -> Entry:
    """`entry` in JSON's own types, with null and a note for each figure that is not finite."""
    notes = dict(entry.get("notes", {}))

    def plain(value: Any, name: str) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return {key: plain(part, f"{name}.{key}".lstrip(".")) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return [_finite(part) if name == "planes" else plain(part, name) for part in value]
        if isinstance(value, float) and not isfinite(value):
            notes.setdefault(name.removeprefix("metrics."), "undefined" if value != value else "infinite")
            return None
        return value

    return plain(entry, "") | {"notes": notes}


def _table(results: Sequence[Entry]) -> str:
    rows = [dict(_cells(result)) for result in results]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _cells(record: Entry, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        elif isinstance(value, list | bool):
            yield prefix + key, json.dumps(value, ensure_ascii=False)
        elif isinstance(value, str) and len(value) > 1 and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n"):
            yield prefix + key, f"'{value}"  # or a spreadsheet would run a file's name as a formula
        else:
            yield prefix + key, value
