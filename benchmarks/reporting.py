"""What the benchmarks share: timing, Markdown tables, and the directory of public data."""

import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(text, end="\n\n", flush=True)


def measure_time(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the shortest of the times."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return result, min(seconds)


def run_in_subprocess(work: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that its memory is its own.

    One that was spawned from here would inherit this process's peak.
    """
    context = get_context("forkserver")
    context.set_forkserver_preload([])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(work, *arguments).result()


def get_peak_rss_gib(who: int = resource.RUSAGE_SELF) -> float:
    """The largest resident size so far."""
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 2**30


def get_data_directory() -> str:
    if not (data := os.environ.get("MONPLACE_DATA")):
        print("Set MONPLACE_DATA to the directory of public data.", file=sys.stderr)
        sys.exit(2)
    return data


def report_missed_targets(targets: dict[str, bool]) -> int:
    """Print the names of missed `targets` to stderr. Return the exit code: 1 if any was missed."""
    if missed := [name for name, is_met in targets.items() if not is_met]:
        print(f"Missed a target: {', '.join(missed)}.", file=sys.stderr)
    return 1 if missed else 0
