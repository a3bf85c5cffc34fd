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
Case = tuple[str, float, float, bool]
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
    """(quantity, error, sigma, whether both boundaries were found) for the water and each thick unit; NaN if no answer.

    A true unit is compared with the layers between the two boundaries that lie nearest to its own.
    """
    values, sigma, true_m = estimate.values, estimate.sigma, truth["boundaries_m"][ping]
    tops_m = [values["water_depth_m"] or np.nan]
    yield "water_depth_m", tops_m[0] - true_m[0], sigma["water_depth_m"] or np.nan, True
    while thickness_m := values.get(f"layer{len(tops_m)}_thickness_m"):
        tops_m.append(tops_m[-1] + thickness_m)
    for top_m, base_m in pairwise(true_m):
        if base_m - top_m < MIN_THICKNESS * true_m[0]:
            continue
        first, last = (int(np.abs(np.array(tops_m) - each).argmin()) for each in (top_m, base_m))
        outlined = max(abs(tops_m[first] - top_m), abs(tops_m[last] - base_m)) < MIN_THICKNESS * true_m[0] / 2
        inside = (truth["depth_m"] > top_m) & (truth["depth_m"] < base_m)
        for name in QUANTITIES[1:]:
            pairs = [(values[f"layer{k + 1}_{name}"], sigma[f"layer{k + 1}_{name}"]) for k in range(first, last)]
            if not pairs or None in (each[0] for each in pairs):
                yield name, np.nan, np.nan, outlined
            elif name == "thickness_m":
                found, sigmas = np.array(pairs).T
                yield name, found.sum() - (base_m - top_m), np.linalg.norm(sigmas), outlined
            else:
                found, true = np.average(pairs, 0, np.diff(tops_m)[first:last]), truth[name][ping, inside].mean()
                yield name, found[0] / true - 1, found[1] / true, outlined


def line_errors(root: Path, pings: int, differences: Path | None, seed: int) -> list[Case]:
    folder = root / str(seed)
    if not (folder / "truth.npz").exists():
        make_line(folder, seed, pings, differences)
    with warnings.catch_warnings(action="ignore"):
        found = towline.process(towline.read(folder / "recording.wav"), folder / "survey.toml")
    truth, scored = dict(np.load(folder / "truth.npz")), json.loads((folder / "truth.json").read_text())["scored_pings"]
    return [row for ping in range(*scored) for row in unit_errors(found[ping].estimate, truth, ping)]


def report(rows: list[Case]) -> None:
    """The last three columns are for the units whose two boundaries were both found."""
    print("| Value | Cases | Answered | Within 2 sigma | Outlined | Rms error | Median sigma | Within 2 sigma |")
    for name in QUANTITIES:
        error, sigma, outlined = np.array([row[1:] for row in rows if row[0] == name], float).T
        given, covered = np.isfinite(error), np.abs(error) <= 2 * sigma
        whole, show = given & (outlined > 0), "{:.2f} m" if name.endswith(("depth_m", "thickness_m")) else "{:.1%}"
        sizes = (show.format(each) for each in (np.sqrt(np.mean(error[whole] ** 2)), np.median(sigma[whole])))
        shares = (f"{each.mean():.1%}" for each in (given, covered[given], whole))
        print(f"| {name} | {len(error)} |", " | ".join([*shares, *sizes, f"{covered[whole].mean():.1%}"]), "|")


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
