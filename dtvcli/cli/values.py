"""The kinds of value that options take."""

import os
import re
from math import isfinite
from pathlib import Path
from typing import Any

import click

from dtvcli.errors import OptionError
from dtvcli.files.formats import extension
from dtvcli.metric_names import checked_metrics


class Value(click.ParamType):  # type: ignore[type-arg]
    """Parsed by `parse`; on a `ValueError`, the user is told what was `expected`."""

    expected = ""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        option = (param.opts[-1] if param else "").removeprefix("--")
        try:
            return self.parse(value.strip(), option)
        except OptionError:
            raise
        except (ValueError, ArithmeticError):
            raise OptionError(option, f"must be {self.expected}, not {value!r}") from None

    def parse(self, text: str, option: str) -> Any:
        raise NotImplementedError


def number(text: str) -> float:
    """A decimal or a fraction."""
    top, slash, bottom = text.partition("/")
    return float(top) / float(bottom) if slash else float(top)


class Number(Value):
    """A number, or one of some words."""

    name = "number"

    def __init__(self, *words: str) -> None:
        self.words, self.expected = words, " or ".join(("a number", *words))

    def parse(self, text: str, option: str) -> float | str:
        return text if text in self.words else number(text)


class Numbers(Value):
    """Numbers with commas between, as many as one of the `counts`."""

    name = "numbers"

    def __init__(self, *counts: int) -> None:
        self.counts = counts or (2,)
        self.expected = (
            f"{' or '.join(('two', 'three')[count - 2] for count in self.counts)} numbers with commas between"
        )

    def parse(self, text: str, option: str) -> tuple[float, ...]:
        if len(words := text.split(",")) not in self.counts:
            raise ValueError(text)
        return tuple(map(number, words))


class Count(Value):
    """A whole number from 1, which may be written as 1e9."""

    name, expected = "integer", "a whole number from 1"

    def parse(self, text: str, option: str) -> int:
        if not (value := number(text)).is_integer() or value < 1:
            raise ValueError
        return int(value)


class Size(Value):
    """Bytes, in powers of 1024."""

    name, expected = "size", "a size such as 500M or 2G"

    def parse(self, text: str, option: str) -> int:
        match = re.fullmatch(r"([\d.e+]+) *(?:([kmgt])i?)?b?", text.lower())
        if not match or (size := int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))) < 1:
            raise ValueError
        return size


class Axis(Value):
    """An axis, or none."""

    name, expected = "n|none", "a whole number or none"

    def parse(self, text: str, option: str) -> int | str:
        return "none" if text.lower() == "none" else int(text)


class Limit(Value):
    """A metric and a figure."""

    name, expected = "name=value", "a metric and a number, such as psnr=30"

    def parse(self, text: str, option: str) -> tuple[str, float]:
        name, figure = text.split("=")
        if not isfinite(value := number(figure)) or (option == "tolerance" and value < 0):
            raise ValueError
        return checked_metrics([name], option)[0], value


class File(Value):
    """A path, perhaps with one of some extensions."""

    name = "file"

    def __init__(self, *extensions: str) -> None:
        self.extensions = extensions
        self.expected = "a file's name" + f" that ends in .{' or .'.join(extensions)}" * bool(extensions)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        super().convert(value, param, ctx)
        return Path(value)

    def parse(self, text: str, option: str) -> None:
        if not text or (self.extensions and extension(Path(text)) not in self.extensions):
            raise ValueError

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[Any]:
        return click.Path().shell_complete(ctx, param, incomplete)


class FileOrFolder(File):
    """A file with one of some extensions, or a folder: a name that ends in /, is one already, or has no extension.

    Its value is the path and, for a folder, the first extension.
    """

    name = "path"

    def __init__(self, *extensions: str) -> None:
        super().__init__(*extensions)
        self.expected += ", or a folder's that ends in /"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        folder = value.endswith(("/", os.sep)) or os.path.isdir(value) or (value.strip("-") and not Path(value).suffix)
        if folder and (os.path.isdir(value) or not os.path.exists(value)):
            return Path(value), self.extensions[0]
        return super().convert(value, param, ctx), None
