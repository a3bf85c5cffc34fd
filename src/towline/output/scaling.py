"""How to show a line before anyone has touched a control: what is black, what is white, and where the echoes are."""

from collections.abc import Sequence

import numpy as np

from towline.output import ground
from towline.output.results import Results
from towline.output.traces import Gather, envelope

PROBES = 24
MIN_RANGE_DB, MAX_RANGE_DB = 18.0, 40.0
LIGHT_SHARE = 0.7  # of the range, by which the usual level lies under black at the least


def is_envelope(results: Results) -> bool:
    """By the summary, which a run that is going on or has crashed has not filled in; then by the samples."""
    if kind := results.summary.get("input", {}).get("kind"):
        return kind == "envelope"
    gather = results.traces.gather("matched", 0, 1)
    return gather is not None and gather.samples.min() > -0.02 * gather.samples.max()


def levels_db(results: Results, name: str) -> tuple[float, float]:
    """The level of the strongest echoes from the seabed on, and how far under it the noise lies."""
    rows = results.spread(PROBES)
    picks = results.picks([row["ping"] for row in results.rows(rows)])
    loud, quiet, detected = [], [], is_envelope(results)
    for row, picked in zip(rows, picks, strict=True):
        if (gather := results.traces.gather(name, row, 1)) is None:
            continue
        size = np.abs(gather.samples[0]) if detected else envelope(gather.samples)[0]
        seabed_s = next((time_s for _, time_s, kind in picked if kind == "seabed"), gather.time_s[len(size) // 8])
        if (below := size[gather.time_s >= seabed_s - 2 / gather.rate_hz]).any():
            loud.append(below.max())
            quiet.append(np.median(below[below > 0]))
    if not loud:
        return 0.0, MAX_RANGE_DB
    top = float(np.quantile(loud, 0.75))
    range_db = np.clip(20 * np.log10(top / np.median(quiet)) + 3, MIN_RANGE_DB, MAX_RANGE_DB)
    # Where nothing stands far above the rest, as in raw traces of a long chirp, all would be nearly black.
    least_db = -np.inf if detected else 20 * np.log10(np.median(quiet)) + LIGHT_SHARE * range_db
    return float(max(20 * np.log10(top), least_db)), float(range_db)


def shared_levels_db(results: Results, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The processed sections share one scale, so that what each stage has removed can be seen."""
    best = next((name for name in ("ctn", "primaries", "matched") if name in names), "raw")
    levels = {name: levels_db(results, name) for name in {best, "raw"} if name in names}
    return {name: levels[name if name == "raw" else best] for name in names}


def gather_window(
    gather: Gather, picks: Sequence[tuple[int, float, str]], profile: list[tuple[float, float]]
) -> tuple[int, int]:
    """The samples that hold a ping's primaries, picked or only fitted, on all these hydrophones."""
    time_s = gather.time_s
    top_s, end_s = echo_window_s([picks], time_s[0], time_s[-1], reach=0.6)
    if len(profile) > 1:
        end_s = max(end_s, ground.echo_time_s(profile, profile[-1][0], gather.offsets_m[0]) + 0.2 * (end_s - top_s))
    end_s = np.sqrt(end_s**2 + np.ptp(gather.offsets_m**2) / profile[0][1] ** 2)
    start, stop = np.searchsorted(time_s, [top_s, end_s]).tolist()
    return min(start, len(time_s) - 2), stop + 1


def echo_window_s(
    picks: Sequence[Sequence[tuple[int, float, str]]], start_s: float, end_s: float, reach: float = 1.0
) -> tuple[float, float]:
    """From a little above the seabed to well under the deepest primary, within the record."""
    seabed_s = [time_s for picked in picks for _, time_s, kind in picked if kind == "seabed"]
    if not seabed_s:
        return start_s, end_s
    deepest_s = np.quantile([time_s for picked in picks for _, time_s, kind in picked if kind != "multiple"], 0.95)
    top_s = float(np.quantile(seabed_s, 0.01))
    extent_s = reach * max(float(deepest_s) - top_s, 0.25 * reach * (end_s - start_s), 0.04 * (end_s - start_s))
    return max(start_s, top_s - 0.35 * extent_s), min(end_s, float(deepest_s) + extent_s)
