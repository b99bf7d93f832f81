"""The routing table of IOS-XR, whose `vrf all` leaves out the global table."""

from nornir_monplace.platforms.tables.coded import CodedParser, read_summary
from nornir_monplace.platforms.tables.reader import TableQuery, TableReader

TABLES = TableReader(
    queries=tuple(
        TableQuery(
            f"show route{scope} ipv{version} summary",
            (f"show route{scope} ipv{version}{{}}",),
            (version,),
            only_vrfs=bool(scope),
        )
        for version in (4, 6)
        for scope in ("", " vrf all")
    ),
    read_size=read_summary,
    create_parser=CodedParser,
)
