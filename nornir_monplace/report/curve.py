"""Coverage against the number of monitors, as a table, CSV or JSON."""

import json
from collections.abc import Sequence

from nornir_monplace.common.quantities import format_share
from nornir_monplace.files.tables import format_csv
from nornir_monplace.passive.curve import PlacedPoint
from nornir_monplace.report.columns import format_columns


def format_curve(points: Sequence[PlacedPoint], output_format: str, *, with_ports: bool) -> str:
    if output_format == "table":
        return _format_table(points, with_ports=with_ports)
    records = [point.model_dump() for point in points]
    if output_format == "json":
        return json.dumps({"format": 1, "points": records}, indent=1, ensure_ascii=False) + "\n"
    rows = [{**record, "places": " ".join(record["places"])} for record in records]
    return format_csv(list(rows[0]), (list(row.values()) for row in rows))


def _format_table(points: Sequence[PlacedPoint], *, with_ports: bool) -> str:
    columns: dict[str, list[str]] = {
        "Monitors": [f"{point.monitors:,}" for point in points],
        "Coverage": [format_share(point.coverage) for point in points],
        "Guaranteed": [format_share(point.guaranteed_coverage or 0) for point in points],
        "Any routing": [format_share(point.any_routing_coverage or 0) for point in points],
        "Both directions": [format_share(point.bidirectional_coverage or 0) for point in points],
        "Gain": ["", *(f"+{format_share(point.gain)}" for point in points[1:])],
        "Status": [point.status for point in points],
    }
    if points[0].guaranteed_coverage is None:
        del columns["Guaranteed"], columns["Any routing"]
    if points[0].bidirectional_coverage is None:
        del columns["Both directions"]
    add_column_index = len(columns)
    if with_ports:
        columns["Add"] = [", ".join(point.places) for point in points]
    rows = zip(*columns.values(), strict=True)
    return "".join(f"{line}\n" for line in format_columns(list(columns), rows, {add_column_index}))
