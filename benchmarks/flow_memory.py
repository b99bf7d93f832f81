"""Peak memory of reading flow records, up to the limit of records in one file.

Each record has a source address of its own, which is the worst case. Every size is read by a new
process, which also iterates over all subtotals as the traffic estimate does.

    python -m benchmarks.flow_memory [--records N] [--format csv|json]
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.reporting import (
    get_peak_rss_gib,
    print_table,
    report_missed_targets,
    run_in_subprocess,
)
from nornir_monplace.files.flows.read import MAX_RECORDS, read_flows

MAX_PEAK_MIB = 1024
# The peak for all records, as a multiple of the peak for a fifth of them.
MAX_GROWTH = 1.25
FIELDS = (
    *("peer_ip_src", "iface_in", "iface_out", "sampling_rate"),
    *("ip_src", "ip_dst", "timestamp_arrival", "packets", "bytes"),
)


def generate_records(count: int) -> Iterator[tuple[str | int, ...]]:
    """pmacct's records from 100 routers with 20 ports each, over five minutes."""
    for index in range(count):
        yield (
            f"192.0.2.{index % 100 + 1}",
            index // 100 % 20 + 1,
            index // 2000 % 20 + 1,
            1000,
            f"10.{index >> 16 & 255}.{index >> 8 & 255}.{index & 255}",
            f"198.18.{index % 251}.{index % 241}",
            f"{1_772_400_000 + 300 * index / count:.6f}",
            1,
            64 + index % 1400,
        )


def write_records(path: Path, count: int, file_format: str) -> None:
    records = generate_records(count)
    with path.open("w") as file:
        if file_format == "json":
            file.writelines(json.dumps(dict(zip(FIELDS, r, strict=True))) + "\n" for r in records)
        else:
            file.write(",".join(FIELDS) + "\n")
            file.writelines(",".join(map(str, record)) + "\n" for record in records)


def measure_read(path: Path) -> tuple[int, float, float]:
    """Return the packets read, and this process's peak MiB and CPU seconds."""
    aggregates = read_flows(path).aggregates
    packets = sum(subtotal.packets for aggregate in aggregates for subtotal in aggregate.subtotals)
    return packets, 1024 * get_peak_rss_gib(), time.process_time()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=MAX_RECORDS)
    parser.add_argument("--format", choices=("csv", "json"), default="csv")
    arguments = parser.parse_args()
    rows, peaks_mib, is_exact = [], [], True
    for count in (arguments.records // 5, arguments.records):
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory) / "flows"
            write_records(path, count, arguments.format)
            packets, peak_mib, cpu_s = run_in_subprocess(measure_read, path)
            file_mib = path.stat().st_size / 2**20
        rows.append((f"{count:,}", f"{file_mib:.0f}", f"{peak_mib:.0f}", f"{cpu_s:.0f}"))
        peaks_mib.append(peak_mib)
        is_exact &= packets == count
    print_table(("Records", "File, MiB", "Peak memory, MiB", "CPU seconds"), rows)
    return report_missed_targets(
        {
            "every packet is counted": is_exact,
            f"under {MAX_PEAK_MIB} MiB": peaks_mib[1] < MAX_PEAK_MIB,
            "memory does not grow with the records": peaks_mib[1] < MAX_GROWTH * peaks_mib[0],
        }
    )


if __name__ == "__main__":
    sys.exit(main())
