"""Changes to a config while it runs."""

import json
import re
import tomllib
from typing import Any

from streaming.errors import BadInput
from towline.config.loading import as_written, parse_config
from towline.config.schema import Config

# Whatever leaves the recording's channels, rate and pulse as they are.
CHANGEABLE = re.compile(
    r"ctn\.\w+|tow\.\w+|water\.\w+|source\.depth_m|array\.depth_m|device\.output_level|navigation\.(layback_m|stale_s|turn_deg_s|accept)"
    r"|inversion\.(halfspace|layer[1-9]\d*)\.\w+"
)


def changed(config: Config, key: str, value: Any) -> Config:
    if not CHANGEABLE.fullmatch(key):
        raise BadInput(
            f"{key} cannot be changed during a run. These can: anything under ctn, tow, water, inversion.layerN and "
            "inversion.halfspace; source.depth_m, array.depth_m, device.output_level and navigation.layback_m."
        )
    written = table = as_written(config)
    *path, last = key.split(".")
    try:
        for part in path:
            table = table["layer"][int(part[5:]) - 1] if part.startswith("layer") else table[part]
    except LookupError:
        raise BadInput(f"{key}: this run's config has no such table.") from None
    table[last] = list(value) if isinstance(value, tuple) else value
    return parse_config(written, "the change")


def typed_value(text: str) -> Any:
    """A value as it would stand in a config."""
    try:
        return json.loads(json.dumps(tomllib.loads(f"value = {text.lstrip('= ')}")["value"]))
    except (tomllib.TOMLDecodeError, TypeError, RecursionError):
        raise BadInput(
            f"{text[:40]!r} is no value that a config could hold. Write it as there: 6, 0.5, false, [8, 12] or "
            "{value = 10.0, sigma = 0.05}."
        ) from None
