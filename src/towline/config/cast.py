"""A sound-speed cast, from the table that a probe or a spreadsheet saves."""

from pathlib import Path

import numpy as np

from streaming.errors import BadInput
from towline.config.tables import read_table

COLUMNS = {
    "depth_m": ("depth", "z", "z_m"),
    "speed_m_s": ("speed", "sound_speed_m_s", "sound_speed", "velocity", "sv", "sound_velocity", "sound_velocity_m_s"),
}
MAX_POINTS = 200


def read_cast(path: Path) -> list[list[float]]:
    """Points [depth, speed]. The way down and the way up are averaged, and so are a dense cast's neighbours."""
    table = read_table(path, COLUMNS, [["depth_m"], ["speed_m_s"]], "depth_m,speed_m_s")
    pairs = zip(table.numbers("depth_m", 0, 12_000), table.numbers("speed_m_s", 1300, 1900), strict=True)
    points = np.array([pair for pair in pairs if None not in pair], float).reshape(-1, 2)
    depths_m, level = np.unique(points[:, 0], return_inverse=True)
    if len(depths_m) < 2:
        raise BadInput(f"{path}: needs a speed at two depths or more. For one speed, use water.speed_m_s.")
    group = level * min(MAX_POINTS, len(depths_m)) // len(depths_m)
    means = [np.bincount(group, column) / np.bincount(group) for column in points.T]
    return np.transpose(means).round(3).tolist()
