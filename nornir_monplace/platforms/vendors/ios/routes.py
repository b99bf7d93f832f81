"""The routing table of IOS and IOS-XE, which have no JSON."""

from nornir_monplace.platforms.tables.coded import CodedParser, read_summary
from nornir_monplace.platforms.tables.reader import TableQuery, TableReader

TABLES = TableReader(
    queries=(
        TableQuery("show ip route summary", ("show ip route{}",), (4,)),
        TableQuery("show ip route vrf * summary", ("show ip route vrf *{}",), (4,), only_vrfs=True),
        TableQuery("show ipv6 route summary", ("show ipv6 route{}",), (6,)),
        TableQuery(
            "show ipv6 route vrf * summary", ("show ipv6 route vrf *{}",), (6,), only_vrfs=True
        ),
    ),
    read_size=read_summary,
    create_parser=CodedParser,
)
