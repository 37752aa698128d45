"""A package, so that pytest tells this ``make`` from that of version 1."""
