"""How often ±2 sigma covers the truth on random open-sea lines: `python -m benchmarks.coverage FOLDER`.

Odd seeds have a sparker, and even ones a chirp. With `--differences`, every other pair of lines is shot by that
finite-difference modeller, which shares no code with towline. Lines that are already in the folder are used again.
"""

import argparse
import json
import runpy
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np

import towline
from sim_hardware.open_sea.sea import OpenSea
from streaming.messages import Estimate
from towline.studies.random_lines import write_line

QUANTITIES = ("water_depth_m", "thickness_m", "vp_m_s", "density_kg_m3")
MIN_THICKNESS = 0.15  # of the water's depth: a thinner unit is not scored


def shot_by(modeller: dict, grids: dict, sea: OpenSea, time_s: float) -> np.ndarray:
    """In place of `OpenSea.spectrum`."""
    if not grids:
        step_m = modeller["DX"] / modeller["FINE"]
        along_m, depth_m = (
            np.arange(-100, 150, step_m),
            np.arange(0, 1.15 * sea.ground.boundaries_m(np.zeros(1)).max(), step_m),
        )
        vp, density, loss = sea.ground.logs(along_m, depth_m + step_m / 2).T
        grids["ground"] = modeller["Grid"](vp, density, 1 / np.maximum(loss, 1e-9), along_m[0])
    frame, where = sea.frame, sea.positions(time_s)
    rig = where.along_m[0], where.depth_m[0], where.along_m[1:], where.depth_m[1:]
    shot = grids["ground"].shoot(*rig, partial(sea.swell.depth_m, time_s=time_s), frame.end_s, frame.frequency_hz)
    return shot * np.exp(2j * np.pi * frame.frequency_hz * frame.start_s)


def make_line(folder: Path, seed: int, pings: int, differences: Path | None) -> None:
    write = partial(write_line, folder, seed, source="sparker" if seed % 2 else "chirp", pings=pings)
    if differences is None or seed % 4 < 2:
        write()
        return
    spectrum = partial(shot_by, runpy.run_path(str(differences)), {})
    with mock.patch.object(OpenSea, "spectrum", lambda sea, time_s: spectrum(sea, time_s)):
        write()


def unit_errors(estimate: Estimate, truth: dict, ping: int):
    """(quantity, error, sigma) for the water and each thick unit; NaN where there is no answer.

    A true unit is compared with the layers between the two boundaries that lie nearest to its own.
    """
    values, sigma, true_m = estimate.values, estimate.sigma, truth["boundaries_m"][ping]
    tops_m = [values["water_depth_m"] or np.nan]
    yield "water_depth_m", tops_m[0] - true_m[0], sigma["water_depth_m"] or np.nan
    while thickness_m := values.get(f"layer{len(tops_m)}_thickness_m"):
        tops_m.append(tops_m[-1] + thickness_m)
    for top_m, base_m in pairwise(true_m):
        if base_m - top_m < MIN_THICKNESS * true_m[0]:
            continue
        first, last = (int(np.abs(np.array(tops_m) - each).argmin()) for each in (top_m, base_m))
        inside = (truth["depth_m"] > top_m) & (truth["depth_m"] < base_m)
        for name in QUANTITIES[1:]:
            pairs = [(values[f"layer{k + 1}_{name}"], sigma[f"layer{k + 1}_{name}"]) for k in range(first, last)]
            if not pairs or None in (each[0] for each in pairs):
                yield name, np.nan, np.nan
            elif name == "thickness_m":
                found, sigmas = np.array(pairs).T
                yield name, found.sum() - (base_m - top_m), np.linalg.norm(sigmas)
            else:
                found, true = np.average(pairs, 0, np.diff(tops_m)[first:last]), truth[name][ping, inside].mean()
                yield name, found[0] / true - 1, found[1] / true


def line_errors(root: Path, pings: int, differences: Path | None, seed: int) -> list[tuple[str, float, float]]:
    folder = root / str(seed)
    if not (folder / "truth.npz").exists():
        make_line(folder, seed, pings, differences)
    with warnings.catch_warnings(action="ignore"):
        found = towline.process(towline.read(folder / "recording.wav"), folder / "survey.toml")
    truth, scored = dict(np.load(folder / "truth.npz")), json.loads((folder / "truth.json").read_text())["scored_pings"]
    return [row for ping in range(*scored) for row in unit_errors(found[ping].estimate, truth, ping)]


def report(rows: list[tuple[str, float, float]]) -> None:
    print(f"{'':16}{'cases':>7}{'answered':>10}{'rms error':>11}{'median sigma':>14}{'within 2 sigma':>16}")
    for name in QUANTITIES:
        error, sigma = np.array([row[1:] for row in rows if row[0] == name], float).T
        given = np.isfinite(error)
        show = "{:.3f} m".format if name.endswith(("depth_m", "thickness_m")) else "{:.1%}".format
        rms, covered = np.sqrt(np.mean(error[given] ** 2)), np.mean(np.abs(error[given]) <= 2 * sigma[given])
        print(
            f"{name:16}{len(error):7}{given.mean():10.1%}{show(rms):>11}{show(np.median(sigma[given])):>14}{covered:16.1%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=(1000, 1024), metavar=("FIRST", "STOP"))
    parser.add_argument("--pings", type=int, default=90)
    parser.add_argument("--differences", type=Path, metavar="differences.py")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        lines = pool.map(
            partial(line_errors, arguments.folder, arguments.pings, arguments.differences), range(*arguments.seeds)
        )
        report([row for line in lines for row in line])


if __name__ == "__main__":
    main()
