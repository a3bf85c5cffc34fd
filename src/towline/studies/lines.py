"""`towline replay` of several files: each line is one task, and gets a folder of its own."""

import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from streaming.cores import usable_cores
from streaming.errors import BadInput
from towline.config.loading import load_config
from towline.output.folder import SUMMARY, read_json
from towline.studies import engine

CORES_A_LINE = 2  # a replay is several processes already


def replay_lines(arguments: Namespace) -> int:
    """Lines that are already complete are left as they are, so the same command goes on after an interruption."""
    if arguments.speed or arguments.monitor:
        raise BadInput("--speed and --monitor are for one file. Open a finished line with `towline view`.")
    if arguments.workers is not None and arguments.workers < 1:
        raise BadInput("--workers needs a number from 1.")
    options = ["--overwrite"]
    if arguments.config:
        load_config(arguments.config)
        options += ["--config", str(arguments.config.resolve())]
    if arguments.pings:
        first, stop = arguments.pings
        options += ["--pings", f"{first}-{'' if stop is None else stop - 1}"]
    tasks, statuses = {}, [0]
    for name, path in _named(arguments.files).items():
        folder = arguments.out.resolve() / name
        summary = read_json(folder / SUMMARY)
        if (
            summary
            and not arguments.overwrite
            and not Path(summary.get("input", {}).get("path", path)).is_relative_to(path)
        ):
            raise BadInput(f"{folder}: holds the results of another file. Choose another --out, or add --overwrite.")
        if summary.get("status") == "complete" and not arguments.overwrite:
            print(f"{name}: done already; --overwrite does it again.")
        else:
            tasks[name] = ([str(path), "--out", str(folder), *options],)
    workers = arguments.workers or max(usable_cores() // CORES_A_LINE, 1)
    for name, (status, said) in _replayed(tasks, workers, arguments.scheduler):
        summary = read_json(arguments.out / name / SUMMARY)
        done = f"done, with {len(summary.get('warnings', ()))} warnings, in {arguments.out / name}"
        print(f"{name}: {said if status else done}", file=sys.stderr if status else sys.stdout, flush=True)
        statuses.append(status if status in (0, 2) else 1)
    return max(statuses)


def _replayed(
    tasks: dict[str, tuple[list[str]]], workers: int, scheduler: str | None
) -> Iterator[tuple[str, tuple[int, str]]]:
    """Each replay is a process of its own, so on one computer threads are enough to wait for them."""
    if scheduler:
        yield from engine.share_out(_replay, tasks, workers, scheduler)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        names = {pool.submit(_replay, *task): name for name, task in tasks.items()}
        yield from ((names[future], future.result()) for future in as_completed(names))
    finally:
        pool.shutdown(cancel_futures=True)


def _named(files: list[Path]) -> dict[str, Path]:
    """By their own names, with as many of their folders as it takes to tell them apart."""
    paths = list(dict.fromkeys(path.resolve() for path in files))
    if missing := [path for path in paths if not path.exists()]:
        raise BadInput(f"{missing[0]}: does not exist. Check the path.")
    for depth in range(max(len(path.parts) for path in paths)):
        for last in ("stem", "name"):
            names = ["-".join([*path.parts[1:-1][::-1][:depth][::-1], getattr(path, last)]) for path in paths]
            if len({name.casefold() for name in names}) == len(names):
                return dict(zip(names, paths, strict=True))
    raise BadInput("Two of the files have names that differ only in case. Rename one.")


def _replay(arguments: list[str]) -> tuple[int, str]:
    command = [sys.executable, "-m", "towline", "replay", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
    return done.returncode, "".join(done.stderr.strip().splitlines()[-1:]).removeprefix("towline: ")
