"""Output folders written straight from a known ground, for what is made of finished runs."""

import json

import numpy as np
import pyproj

from towline.output.writer import iso_time

WATER_M_S, RATE_HZ, START_S = 1500.0, 20_000.0, 1_714_564_800.0
NORTH_SEA = (3.0, 55.0)


def seabed_m(east_m, north_m):
    return 30 + 0.004 * east_m + 1.5 * np.sin(east_m / 130) * np.cos(north_m / 170)


def mud_m(east_m, north_m):
    return 4 + 0.002 * north_m + 0.8 * np.cos(east_m / 150)


def degrees(east_m, north_m, origin=NORTH_SEA):
    """Longitude and latitude, along the geodesic from the origin."""
    start = [np.full(np.shape(east_m), each) for each in origin]
    return pyproj.Geod(ellps="WGS84").fwd(*start, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m))[
        :2
    ]


def metres(longitude_deg, latitude_deg, origin=NORTH_SEA):
    """The inverse."""
    start = [np.full(np.shape(longitude_deg), each) for each in origin]
    azimuth_deg, _, range_m = pyproj.Geod(ellps="WGS84").inv(*start, longitude_deg, latitude_deg)
    return range_m * np.sin(np.radians(azimuth_deg)), range_m * np.cos(np.radians(azimuth_deg))


def write_line(folder, east_m, north_m, *, raised_m=0.0, origin=NORTH_SEA, grid=None, start_s=START_S, change=None):
    """A one-channel line over mud of 1600 m/s, whose base is horizon 1, with a ping a second.

    The water stands `raised_m` above its datum. `grid` is a projection for its coordinates, `origin=None` leaves it
    with none, and `change(row)` may alter each row.
    """
    east_m, north_m = np.broadcast_arrays(np.asarray(east_m, float), np.asarray(north_m, float))
    depth_m = seabed_m(east_m, north_m) + raised_m
    seabed_s = 2 * depth_m / WATER_M_S
    base_s = seabed_s + 2 * mud_m(east_m, north_m) / 1600
    along_m = np.r_[0, np.cumsum(np.hypot(np.diff(east_m), np.diff(north_m)))]
    places = {}
    if origin:
        places = dict(zip(("longitude_deg", "latitude_deg"), degrees(east_m, north_m, origin), strict=True))
    if grid:
        projected = pyproj.Transformer.from_crs(4326, grid, always_xy=True).transform(*places.values())
        unit_m = pyproj.CRS(grid).axis_info[0].unit_conversion_factor
        places = {"easting_m": projected[0] * unit_m, "northing_m": projected[1] * unit_m}
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "estimates.jsonl").open("w") as estimates, (folder / "horizons.csv").open("w") as horizons:
        horizons.write("ping,horizon,time_s,kind\n")
        for ping in range(len(east_m)):
            row = {"version": 1, "ping": ping, "line": 1, "utc": iso_time(start_s + ping)}
            row |= {"along_track_m": round(along_m[ping], 3), "latitude_deg": None, "longitude_deg": None}
            row |= {key: round(column[ping], 9) for key, column in places.items()}
            row["values"] = {"water_depth_m": round(depth_m[ping], 5), "seabed_time_s": round(seabed_s[ping], 8)}
            row["sigma"] = {"water_depth_m": 0.1, "seabed_time_s": 5e-5}
            row |= {"misfit": None, "sigma_noise": {}, "doubts": {}, "flags": ["times_only"], "events": []}
            if change:
                change(row)
            estimates.write(json.dumps(row) + "\n")
            horizons.write(f"{ping},0,{seabed_s[ping]:.7f},seabed\n{ping},1,{base_s[ping]:.7f},primary\n")
    given = {"path": f"{folder.name}.sgy", "format": "SEG-Y", "sample_rate_hz": RATE_HZ, "channels": 1}
    summary = {"version": 1, "status": "complete", "input": given, "pings": len(east_m), "warnings": []}
    (folder / "summary.json").write_text(json.dumps(summary | {"config": {"water": {"speed_m_s": WATER_M_S}}}))
    return folder
