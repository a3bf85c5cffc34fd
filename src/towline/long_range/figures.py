"""The data against the fit, for each method."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streaming.files import put_in_place
from towline.long_range.case import BORN, DISPERSION, MATCHED_FIELD, SHIP_NOISE
from towline.long_range.result import lines

DATA, FIT = "#1f3b57", "#e4572e"
MOST_PANELS = 6  # of recordings; and half as many of tones
Plain = dict[str, Any]


def draw(path: Path, result: Plain, curves: Plain) -> None:
    figure = Figure((13, 8.5 if curves else 2), layout="constrained")
    said = [result["reason"]] if result["reason"] else lines(result)
    flags = f" ({', '.join(result['flags'])})" * bool(result["flags"])
    words = ";   ".join(each.replace(" ", "\N{NO-BREAK SPACE}") if len(each) < 80 else each for each in said[:24])
    heading = "\n".join([f"{result['method']}: {result['verdict']}{flags}", *textwrap.wrap(words, 150)])
    figure.suptitle(heading, fontsize=10)
    if curves:
        PAINTERS[result["method"]](figure, result, curves)
    scratch = path.with_name(f".{path.name}.part")  # so that a viewer never sees half a picture
    figure.savefig(scratch, dpi=100, format="png")
    put_in_place(scratch, path)


def _decibels(power: np.ndarray, reference: float) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / (reference or 1.0), 1e-12))


def _matched_field(figure: Figure, result: Plain, curves: Plain) -> None:
    observed = curves["observed"][: MOST_PANELS // 2, :MOST_PANELS]
    axes = figure.subplots(2 * len(observed), observed.shape[1], squeeze=False, sharey="row")
    for tone, recording in np.ndindex(observed.shape[:2]):
        spectrum, along = axes[2 * tone : 2 * tone + 2, recording]
        peak = np.abs(observed[tone, recording]).max() or 1.0
        spectrum.plot(curves["angle_deg"], np.abs(observed[tone, recording]) / peak, ".", color=DATA, label="data")
        spectrum.set(xlabel="angle (°)", title=f"{curves['frequency_hz'][tone]:g} Hz, recording {recording + 1}")
        along.set(xlabel="hydrophone")
        if "model" in curves:
            spectrum.plot(curves["angle_deg"], np.abs(curves["model"][tone, recording]) / peak, color=FIT, label="fit")
            heard, model = curves["pressure"][tone, recording], curves["model_pressure"][tone, recording]
            numbers, peak = np.arange(1, len(heard) + 1), np.abs(heard).max() or 1.0
            along.plot(numbers, np.abs(heard) / peak, "o", color=DATA, label="data")
            along.plot(numbers, np.abs(model) / peak, color=FIT, label="fit")
            along.plot(numbers, np.abs(heard - model) / peak, color="grey", label="residual")
            along.xaxis.get_major_locator().set_params(integer=True)
        axes[2 * tone, 0].set(ylabel="angular spectrum")
        axes[2 * tone + 1, 0].set(ylabel="pressure amplitude")
    axes[int("model" in curves), -1].legend(fontsize=8)


def _dispersion(figure: Figure, result: Plain, curves: Plain) -> None:
    shots = curves["shots"][:MOST_PANELS]
    warped = "warped" in shots[0] and not result["reason"]
    axes = figure.subplots(2, len(shots) * (1 + warped), squeeze=False, height_ratios=(3, 1))
    for number, shot in enumerate(shots):
        (ridges, *beside), (residuals, *under) = axes[:, number * (1 + warped) : (number + 1) * (1 + warped)]
        level = _decibels(shot["power"], shot["power"].max())
        ridges.pcolormesh(shot["time_s"], shot["frequency_hz"], level, vmin=-35, cmap="Greys", rasterized=True)
        begin_s, end_s = shot["loud_s"]
        span_s = max(end_s - begin_s, 0.05 * np.ptp(shot["time_s"]))
        ridges.set(xlim=(begin_s - 0.15 * span_s, begin_s + 1.15 * span_s), ylim=shot["frequency_hz"][[0, -1]])
        ridges.set(xlabel="time (s)", ylabel="frequency (Hz)", title=f"recording {number + 1}")
        if result["reason"]:
            residuals.set_visible(False)
            continue
        picks = shot["picks"]
        colours = [f"C{(mode - 1) % 10}" for mode in picks["mode"]]
        ridges.plot(shot["curve_s"], shot["curve_hz"], color=FIT, linewidth=0.6)
        ridges.scatter(
            picks["time_s"], picks["frequency_hz"], 14, colours, edgecolors="white", linewidths=0.4, zorder=3
        )
        ridges.set_title(f"recording {number + 1}: modes {', '.join(map(str, shot['modes']))}", fontsize=9)
        residuals.scatter(picks["frequency_hz"], 1000 * picks["residual_s"], 10, colours)
        residuals.axhline(0, color=FIT, linewidth=0.6)
        residuals.set(xlabel="frequency (Hz)", ylabel="pick less fit (ms)")
        for axis, spare in zip(beside, under, strict=True):
            time_s, frequency_hz, power = shot["warped"].values()
            axis.pcolormesh(time_s, frequency_hz, _decibels(power, power.max()), vmin=-30, cmap="Greys")
            axis.set(xlabel="warped time (s)", ylabel="warped frequency (Hz)")
            axis.set_title("warped without a seabed: each mode is a tone", fontsize=9)
            spare.plot(frequency_hz, _decibels(power.sum(1), power.sum(1).max()), color=DATA)
            spare.set(xlabel="warped frequency (Hz)", ylabel="dB")


def _ship_noise(figure: Figure, result: Plain, curves: Plain) -> None:
    axes = figure.subplots(2, len(curves["panels"]), squeeze=False, height_ratios=(3, 1), sharex=True)
    for (image, residuals), panel in zip(axes.T, curves["panels"], strict=True):
        reach = max(np.quantile(np.abs(panel["image"]), 0.999), 3)
        mesh = image.pcolormesh(
            curves["range_m"], 1000 * panel["lag_s"], panel["image"], vmin=-reach, vmax=reach, cmap="Greys"
        )
        figure.colorbar(mesh, ax=image, label="correlation (sigmas)")
        behind = "the direct arrival" if panel["boundary"] == "seabed" else "the seabed's echo"
        image.set(ylabel=f"delay behind {behind} (ms)", title=panel["boundary"].replace("_", " "))
        residuals.set(xlabel="range (m)", ylabel="pick less fit (ms)")
        if "model_s" in panel:
            image.plot(curves["range_m"], 1000 * panel["model_s"], color=FIT, linewidth=0.8, label="fit")
            image.plot(panel["range_m"], 1000 * panel["delay_s"], "o", color="gold", markersize=4, label="picks")
            image.legend()
            residuals.plot(panel["range_m"], 1000 * panel["late_s"], "o", color=DATA)
            residuals.axhline(0, color=FIT, linewidth=0.6)


def _born(figure: Figure, result: Plain, curves: Plain) -> None:
    axes = figure.subplot_mosaic("aaaa;bbbb;cdef", height_ratios=(1, 1, 1.6))
    frequency_hz, observed, model = curves["frequency_hz"], curves["observed"], curves["model"]
    peak, size = np.abs(observed).max(), 16 * len(observed)
    time_s = np.arange(size) / (size * (frequency_hz[1] - frequency_hz[0]))
    for values, colour, label in (observed, DATA, "data"), (model, FIT, "fit"), (observed - model, "grey", "residual"):
        style: Plain = {"color": colour, "label": label, "linewidth": 2.0 if label == "data" else 0.9}
        axes["a"].plot(frequency_hz, _decibels(np.abs(values) ** 2, peak**2), **style)
        started = values * np.exp(-2j * np.pi * frequency_hz * curves["start_s"]) * np.hanning(len(values))
        axes["b"].plot(curves["start_s"] + time_s, np.abs(np.fft.fft(started, size)) / (peak * len(values)), **style)
    axes["a"].set(xlabel="frequency (Hz)", ylabel="Green's function (dB)", ylim=(-55, 3))
    axes["b"].set(xlabel="time from emission (s)", ylabel="envelope")
    axes["b"].legend(fontsize=8)
    if not (profile := result["details"].get("profile")):
        for name in "cdef":
            axes[name].set_visible(False)
        return
    edges_m = np.r_[0, np.cumsum(profile["thickness_m"])]
    for names, key, label in ("cd", "vp_m_s", "speed (m/s)"), ("ef", "attenuation_db_per_km_hz", "loss (dB/km/Hz)"):
        curve, matrix = axes[names[0]], axes[names[1]]
        values, sigma = np.array(profile[key]), np.array(profile[f"{key}_sigma"])
        curve.stairs(
            values + sigma, edges_m, baseline=values - sigma, orientation="horizontal", fill=True, color="0.85"
        )
        curve.stairs(values, edges_m, baseline=None, orientation="horizontal", color=FIT)
        curve.set(xlabel=label, ylabel="depth under the seabed (m)", ylim=edges_m[[-1, 0]])
        curve.set_xlim(np.array([min(values - sigma), max(values + sigma)]) + np.array([-1, 1]) * sigma.mean())
        mesh = matrix.pcolormesh(edges_m, edges_m, profile[f"{key}_resolution"], vmin=-1, vmax=1, cmap="RdBu_r")
        matrix.set(xlabel="its resolution, against depth (m)", ylim=edges_m[[-1, 0]])
    figure.colorbar(mesh, ax=axes["f"])


PAINTERS: dict[str, Callable[[Figure, Plain, Plain], None]] = {
    MATCHED_FIELD: _matched_field,
    DISPERSION: _dispersion,
    SHIP_NOISE: _ship_noise,
    BORN: _born,
}
