"""The paper's view of a chain: two stations, and states on a grid of (work, u, j)."""

from flowline_gym import InputError, Line, load_line
from flowline_gym.chain import Chain
from flowline_gym.lines.catalog import LineLike


def two_stations(line: LineLike, what: str) -> Line:
    """The line, refused if `what` needs the paper's two stations and it has a route."""
    loaded = load_line(line)
    loaded.refuse_target(f"line: {what}")
    if not isinstance(loaded, Line):
        raise InputError(f"line: {what} is defined for the paper's two stations, and this line has a route")
    return loaded


def line_of(chain: Chain) -> Line:
    """The two-station line of a chain."""
    assert isinstance(chain.line, Line)
    return chain.line


def grid_shape(chain: Chain) -> tuple[int, int, int]:
    """(work, u, j): the shape in which a two-station chain's states lie, in C order."""
    phases = line_of(chain).station1.phases
    return chain.shape[0] // phases, phases, chain.shape[1]
