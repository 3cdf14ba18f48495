"""The kinds of line. A new kind is a subclass of `BaseLine`, and a `Layout` listed here."""

from flowline_gym.chain.kinds.layout import Layout
from flowline_gym.chain.kinds.routes import Routes
from flowline_gym.chain.kinds.two_stations import TwoStations

LAYOUTS: dict[str, type[Layout]] = {"two stations": TwoStations, "route": Routes}
