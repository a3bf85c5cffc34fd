"""edits.json: an interpreter's changes to one line's horizons, in the order made.

An edit holds pings and times, never a horizon's number, which a new replay may change.
"""

import json
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from streaming.errors import BadInput
from streaming.files import replace_text
from streaming.messages import SEABED
from towline.config.text import read_text

VERSION = 1
EDITS = "edits.json"
MAX_BYTES = 20_000_000
MAX_HORIZONS = 100


def _checked_name(name: str) -> str:
    name = " ".join(name.split())
    if not (0 < len(name) <= 60 and name.isprintable()):
        raise ValueError("needs 1 to 60 printable characters")
    return SEABED if name.casefold() == SEABED else name


Name = Annotated[str, AfterValidator(_checked_name)]
PingNumber = Annotated[int, Field(ge=0, le=10**12)]
Seconds = Annotated[float, Field(ge=-60, le=600), AfterValidator(lambda time_s: round(time_s, 7))]


class _Edit(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    horizon: Name


class _Curve(_Edit):
    """Straight between its points. A time of None breaks it."""

    pings: Annotated[list[PingNumber], Field(min_length=1)]
    times_s: list[Seconds | None]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.pings) != len(self.times_s) or any(a >= b for a, b in pairwise(self.pings)):
            raise ValueError("needs rising pings, and one time for each")
        return self


class Draw(_Curve):
    """Picks by hand, on every ping that the curve spans."""

    action: Literal["draw"] = "draw"


class Adopt(_Curve):
    """Gives the name to the automatic picks that lie within `tolerance_s` of the curve."""

    action: Literal["adopt"] = "adopt"
    tolerance_s: Annotated[float, Field(gt=0, le=1)]


class Erase(_Edit):
    """From the first ping to the last, both included."""

    action: Literal["erase"] = "erase"
    first_ping: PingNumber
    last_ping: PingNumber

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_ping < self.first_ping:
            raise ValueError("needs last_ping to be first_ping or later")
        return self


class Rename(_Edit):
    action: Literal["rename"] = "rename"
    to: Name


class Remove(_Edit):
    """Forgets a horizon's edits so far. The seabed goes back to its automatic picks."""

    action: Literal["remove"] = "remove"


Edit = Draw | Adopt | Erase | Rename | Remove
_EDIT: TypeAdapter[Edit] = TypeAdapter(Annotated[Edit, Field(discriminator="action")])


@dataclass(frozen=True)
class Edits:
    """`sample_rate_hz` is that of the run on which the first was made: times mean nothing at another."""

    made: tuple[Edit, ...] = ()
    sample_rate_hz: float | None = None

    def by_horizon(self) -> dict[str, list[Draw | Adopt | Erase]]:
        """What still holds, under each horizon's latest name. The seabed is always there, and first."""
        held: dict[str, list[Draw | Adopt | Erase]] = {SEABED: []}
        for edit in self.made:
            if isinstance(edit, Draw | Adopt):
                held.setdefault(edit.horizon, []).append(edit)
            elif edit.horizon not in held:
                raise BadInput(f"There is no horizon {edit.horizon!r} to {edit.action}. Name or draw it first.")
            elif isinstance(edit, Erase):
                held[edit.horizon].append(edit)
            elif isinstance(edit, Remove):
                del held[edit.horizon]
                held = {SEABED: []} | held
            elif edit.horizon == SEABED or edit.to in held:
                why = "The seabed keeps its name" if edit.horizon == SEABED else f"{edit.to!r} is taken"
                raise BadInput(f"{edit.horizon!r} cannot be renamed. {why}.")
            else:
                held = {edit.to if name == edit.horizon else name: each for name, each in held.items()}
        if len(held) > MAX_HORIZONS:
            raise BadInput(f"A line may have {MAX_HORIZONS} named horizons at most. Remove one.")
        return held

    def staleness(self, summary: dict[str, Any]) -> str | None:
        """Why these edits may not fit that run, if so."""
        then_hz, now_hz = self.sample_rate_hz, summary.get("input", {}).get("sample_rate_hz")
        if self.made and then_hz and now_hz and abs(now_hz / then_hz - 1) > 1e-4:
            return (
                f"The horizons were edited at a sample rate of {then_hz:.6g} Hz, and the line has since been replayed "
                f"at {now_hz:.6g} Hz. Check them against the section."
            )
        return None


def parse_edit(written: object) -> Edit:
    """From plain data, as in the file."""
    try:
        return _EDIT.validate_python(written)
    except ValidationError as error:
        fault = error.errors()[0]
        field = next((f"{part}: " for part in fault["loc"][1:2]), "")
        raise BadInput(f"An edit is not valid ({field}{fault['msg'].removeprefix('Value error, ')[:200]}).") from None


def read_edits(folder: Path) -> Edits:
    path = folder / EDITS
    if not path.exists():
        return Edits()
    text, fix = read_text(path, MAX_BYTES), "Mend the file, or move it away to go back to the automatic picks."
    try:
        written = json.loads(text)
        newer = written["version"] > VERSION
        if not newer:
            rate_hz = written.get("sample_rate_hz")
            edits = Edits(tuple(map(parse_edit, written["edits"])), rate_hz and float(rate_hz))
            edits.by_horizon()
            return edits
    except BadInput as fault:
        raise BadInput(f"{path}: {fault} {fix}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise BadInput(f"{path}: is damaged. {fix}") from None
    raise BadInput(f"{path}: is version {written['version']}, and this towline reads up to {VERSION}. Upgrade it.")


def add_edit(folder: Path, edit: Edit, sample_rate_hz: float | None = None) -> Edits:
    before = read_edits(folder)
    return _saved(folder, Edits((*before.made, edit), before.sample_rate_hz if before.made else sample_rate_hz))


def undo_edit(folder: Path) -> Edit | None:
    """Takes back the last, and returns it so that it can be made again."""
    before = read_edits(folder)
    if not before.made:
        return None
    _saved(folder, Edits(before.made[:-1], before.sample_rate_hz))
    return before.made[-1]


def _saved(folder: Path, edits: Edits) -> Edits:
    edits.by_horizon()
    lines = ",\n".join(json.dumps({"action": edit.action} | edit.model_dump()) for edit in edits.made)
    text = f'{{"version": {VERSION}, "sample_rate_hz": {json.dumps(edits.sample_rate_hz)}, "edits": [\n{lines}\n]}}\n'
    if len(text) > MAX_BYTES:
        raise BadInput(f"{folder / EDITS}: would pass {MAX_BYTES:,} bytes, so this edit was not made. Undo some.")
    replace_text(folder / EDITS, text)
    return edits
