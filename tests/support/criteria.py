"""A line of each kind and criterion."""

from support import MIXED, REENTRANT

LINES = [line.updated({"discount_rate": rate}) for line in (MIXED, REENTRANT) for rate in (0.2, 0)]
IDS = ["stations", "stations, on average", "route", "route, on average"]
