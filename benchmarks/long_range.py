"""The long-range methods' accuracy: `python -m benchmarks.long_range [PART …]`."""

import sys
import time

import numpy as np

from tests.towline.long_range import cases, peers

SEEDS, SEABEDS = 50, 30
RIGHT_SIGMAS = 5  # every unknown within this many bounds of the truth is the right minimum


def wavenumbers() -> None:
    closed = [(peers.random_seabed(seed, 0)[:2]) for seed in range(100)]
    worst = max(np.abs(peers.ours(*each).wavenumber[0].real / peers.pekeris(*each) - 1).max() for each in closed)
    errors, odd = zip(*map(peers.against_kraken, range(100)), strict=True)
    print(f"100 seabeds each: Pekeris {worst:.1e}; pykrak {max(errors):.1e}; odd modes {np.concatenate(odd)}")


def case_d(search: str = "fast") -> None:
    for least_angle_deg in (0.0, 30.0):
        trials = [cases.case_d(seed, search, least_angle_deg) for seed in range(SEEDS)]
        right = [each for each in trials if np.abs(each["polished"]).max() < RIGHT_SIGMAS]
        print(f"{search}, angles over {least_angle_deg:g}°: {len(right)} of {SEEDS} reach the right minimum")
        for name in ("searched", "polished")[search == "fast" :]:
            spread = np.sqrt(np.mean([each[name] ** 2 for each in right], 0))
            print(f"  rms error over the bound, {name}: {spread.round(2)}")
        for name in ("models", "improving", "cpu_s"):
            print(
                f"  {name}: median {np.median([t[name] for t in trials]):.5g}, most {max(t[name] for t in trials):.5g}"
            )


def annealing() -> None:
    case_d("annealing")


def seabeds(methods: tuple[str, ...] = ("matched-field", "dispersion", "ship-noise", "born")) -> None:
    for method in methods:
        began_s = time.process_time()
        runs = [cases.solved(cases.drawn(cases.written(method), seed)) for seed in range(SEABEDS)]
        answered = [cases.errors(*run) for run in runs if run[0]["verdict"] == "ok"]
        print(
            f"{method}: {len(answered)} of {SEABEDS} answered, {(time.process_time() - began_s) / SEABEDS:.1f} s each"
        )
        for name in answered[0]:
            error, sigma = np.array([each[name] for each in answered if name in each]).T
            rms, worst = np.sqrt(np.mean(error**2)), np.abs(error / sigma).max()
            print(
                f"  {name}: rms error {rms:.2g}, worst {np.abs(error).max():.2g}; in sigmas rms "
                f"{np.sqrt(np.mean((error / sigma) ** 2)):.2f}, worst {worst:.1f}; largest sigma {sigma.max():.2g}"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wavenumbers, case_d, annealing, seabeds)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"{', '.join(unknown)}: choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
