"""What the page asks to change: a line's horizons, and the tools that its reports use."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from streaming.errors import BadInput
from towline.output import scaling
from towline.products import display
from towline.products.edits import PingNumber, Seconds, parse_edit
from towline.products.interpreted import Interpreted
from towline.products.tracking import Echoes


class Click(BaseModel):
    """On a section. `reach_s` is a few pixels' worth of time, so that zooming in makes the snap finer."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    action: Literal["track", "snap", "name"]
    horizon: str
    section: Literal["raw", "matched", "ctn", "primaries"]
    reach_s: Annotated[float, Field(gt=0, le=1)]
    points: Annotated[list[tuple[PingNumber, Seconds]], Field(min_length=1, max_length=2)]
    shown: tuple[PingNumber, PingNumber]


def apply(results: Interpreted, asked: dict[str, Any]) -> str:
    """Says what was done."""
    if asked.get("action") == "undo":
        return (
            f"Undid the last edit of {undone.horizon}." if (undone := results.undo()) else "There is nothing to undo."
        )
    if asked.get("action") == "display":
        display.save_display(results.folder, display.parse_display(asked.get("tools")))
        return "Saved for `towline report` and `towline map --as-shown`."
    if not len(results):
        raise BadInput("This run has no pings yet.")
    if asked.get("action") not in ("track", "snap", "name"):
        results.add(edit := parse_edit(asked))
        return f"Changed {edit.horizon}."
    click, first = Click.model_validate(asked), results.row(0)["ping"]
    ping, time_s = click.points[0]
    if click.action == "name":
        near = [
            pick
            for pick in results.named_picks([ping])[0]
            if pick.number and abs(pick.time_s - time_s) <= 2 * click.reach_s
        ]
        if not near:
            raise BadInput("There is no automatic pick at that place. Click on one, or choose Track.")
        results.adopt(click.horizon, min(near, key=lambda pick: abs(pick.time_s - time_s)).number or 0)
        return f"Named that reflector {click.horizon}."
    if click.section not in results.traces.names:
        raise BadInput("This run did not keep that section.")
    echoes = Echoes(results, click.section, bool(scaling.is_envelope(results)), click.reach_s)
    if click.action == "track":
        found = echoes.tracked(ping - first, time_s, range(click.shown[0] - first, click.shown[1] - first + 1))
    else:
        found = echoes.along(sorted((ping - first, time_s) for ping, time_s in click.points))
    curve = {"pings": [row + first for row in found], "times_s": list(found.values())}
    results.add(parse_edit({"action": "draw", "horizon": click.horizon} | curve))
    return f"Picked {click.horizon} from ping {min(found) + first} to {max(found) + first}."
