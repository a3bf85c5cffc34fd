"""From a file to a checked config, or to one message that names the file, the key and the fix."""

import difflib
import json
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from streaming.errors import BadInput
from towline.config.schema import VERSION, Config
from towline.config.text import read_text

Root = TypeVar("Root", bound=BaseModel)

EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list; tables in a list are headed by double brackets, as in [[inversion.layer]]",
    "model_type": "a table, headed by single brackets",
}


def read_tables(path: Path) -> dict[str, Any]:
    """A TOML file as plain data, with the paths in it made absolute."""
    try:
        written = tomllib.loads(read_text(path).replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        raise BadInput(
            f"{path}: is not valid TOML: {error}. Numbers take a decimal point, and text takes quotes."
        ) from None
    if not written:
        raise BadInput(f"{path}: is empty. A config needs at least one table; see docs/configuration.md.")
    _anchor_files(written, path.resolve().parent)
    return written


def is_case(path: Path) -> bool:
    """Whether a config is a long-range case, as opposed to a towed survey."""
    return "method" in read_tables(path)


def load_config(path: Path) -> Config:
    written = read_tables(path)
    if "method" in written:
        raise BadInput(f"{path}: names a method, so it is a long-range case. Give it to `towline invert` or `run`.")
    return parse_config(written, str(path))


def parse_config(written: Mapping[str, Any], origin: str) -> Config:
    return parse(Config, written, origin)


def parse(root: type[Root], written: Mapping[str, Any], origin: str) -> Root:
    """Check plain data against any tree of tables."""
    if isinstance(written.get("version"), int) and written["version"] > VERSION:
        raise BadInput(
            f"{origin}: is config version {written['version']}, and this towline reads up to {VERSION}. Upgrade it."
        )
    try:
        return root.model_validate(written)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the useful half.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise BadInput(f"{origin}: {_explain(first, root)}") from None


def as_written(config: BaseModel) -> dict[str, Any]:
    """Plain data with every default filled in, which `parse` reads back."""
    return config.model_dump(exclude_none=True)


def _anchor_files(table: Any, folder: Path) -> None:
    """A path in a config is relative to the config, wherever the command is run."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table) if isinstance(table, list) else ():
        if key in ("file", "keys") and isinstance(value, str):
            table[key] = str(folder / Path(value).expanduser())
        else:
            _anchor_files(value, folder)


def _explain(fault: Mapping[str, Any], root: type[BaseModel]) -> str:
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return f"unknown key {place}. {_suggest(fault['loc'], root)}"
    if fault["type"] == "missing":
        return f"{place} is missing. Add it."
    problem = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if fault["type"] in EXPECTED:
        problem = f"must be {EXPECTED[fault['type']]}"
    if not place:
        return f"{problem}."
    if isinstance(fault["input"], dict) and not {"value", "sigma"} & set(fault["input"]):
        return f"[{place}] {problem}."
    return f"{place} = {json.dumps(fault['input'], default=str, ensure_ascii=False)[:60]}: it {problem}."


def _suggest(location: tuple[str | int, ...], root: type[BaseModel]) -> str:
    table = root
    for part in location[:-1]:
        if isinstance(part, str):
            table = _table_in(table.model_fields[part].annotation) or table
    key = str(location[-1])
    if close := difflib.get_close_matches(key.lower(), list(table.model_fields), 1, 0.7):
        return f"Did you mean {close[0]}?"
    for name, field in root.model_fields.items():
        if (other := _table_in(field.annotation)) and key in other.model_fields:
            return f"It belongs under [{name}]."
    nearest = difflib.get_close_matches(key.lower(), list(table.model_fields), 1, 0)[0]
    return f"The nearest known key is {nearest}; all are: {', '.join(table.model_fields)}."


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
