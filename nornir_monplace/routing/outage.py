"""Which links are down in a failure scenario."""

# The index of one link in `Network.links`, or the indexes of several.
Outage = int | frozenset[int]


def get_failed_links(outage: Outage | None) -> frozenset[int]:
    if outage is None:
        return frozenset()
    return outage if isinstance(outage, frozenset) else frozenset([outage])
