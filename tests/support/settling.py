"""Lines and policies that settle quickly, for Monte Carlo scores."""

from support import changed


def quick_to_settle(discount_rate):
    return changed(discount_rate=discount_rate, max_jobs=6, station2__failures__2__repair_rate=0.2)
