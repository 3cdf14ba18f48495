"""Drawing a scene as an image, and showing images in a window."""

import importlib.util
import textwrap
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from flowline_gym.chain.scene import Bank, Machine, Panel, Scene
from flowline_gym.errors import require_extra

WIDTH, HEIGHT = 640, 240  # of a frame with one tier of panels
_TOP, _BOTTOM = 68, 228
_PER_TIER, _TIER_HEIGHT, _PITCH = 3, 192, 216
_QUEUE_HEIGHT = 24
_MACHINES_SHOWN, _JOB_COLUMNS, _JOB_ROWS = 6, 8, 6
_FILL = {"working": "#c7e9d9", "idle": "#eeeeee", "down": "#f9d5bd"}
_EDGE = {"working": "#00805e", "idle": "#888888", "down": "#c44e00"}


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's DejaVu Sans, which has accented letters, found without importing Matplotlib."""
    spec = importlib.util.find_spec("matplotlib")
    assert spec is not None
    return ImageFont.truetype(str(Path(str(spec.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"), size)


def draw(scene: Scene) -> np.ndarray:
    """The scene as an RGB array, WIDTH wide.

    Three panels stand in one tier, joined by arrows. With more, stations fill the tiers and queues are listed
    beneath them.
    """
    in_series = len(scene.panels) == _PER_TIER and not isinstance(scene.panels[1], Bank)
    boxed = [panel for panel in scene.panels if in_series or isinstance(panel, Bank)]
    listed = [panel for panel in scene.panels if not in_series and not isinstance(panel, Bank)]
    below = HEIGHT + (len(boxed) - 1) // _PER_TIER * _TIER_HEIGHT
    image = Image.new("RGB", (WIDTH, below + _QUEUE_HEIGHT * len(listed) + 8 * bool(listed)), "white")
    pen = ImageDraw.Draw(image)
    pen.text((16, 12), scene.heading, "black", _font(16))
    for number, panel in enumerate(boxed):
        tier, column = divmod(number, _PER_TIER)
        _draw_panel(pen, 16 + _PITCH * column, _TIER_HEIGHT * tier, panel)
    for number, queue in enumerate(listed):
        top = below + _QUEUE_HEIGHT * number
        pen.text(
            (16, top + 10), f"{_short(queue.title, 24)}: {queue.waiting}", "#444444", _font(14), anchor="lm"
        )
        for job in range(min(queue.waiting, 19)):
            _draw_job(pen, 248 + 20 * job, top)
    middle = (_TOP + _BOTTOM) // 2
    for left in (203, 419) if in_series else ():
        pen.polygon([(left, middle - 9), (left + 18, middle), (left, middle + 9)], "#888888")
    return np.array(image)


def _short(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1] + "…"


def _draw_job(pen: ImageDraw.ImageDraw, left: int, top: int) -> None:
    pen.rounded_rectangle((left, top, left + 16, top + 20), 3, "#0072b2")


def _draw_panel(pen: ImageDraw.ImageDraw, left: int, drop: int, panel: Panel) -> None:
    if isinstance(panel, Bank):
        title = _short(panel.title, 22)
        _draw_station(pen, left, drop, panel.machines)
    else:
        title = f"{panel.title}: {panel.waiting}"
        pen.rounded_rectangle((left, drop + _TOP, left + 176, drop + _BOTTOM), 6, outline="#888888", width=2)
        for job in range(min(panel.waiting, _JOB_COLUMNS * _JOB_ROWS)):
            row, column = divmod(job, _JOB_COLUMNS)
            _draw_job(pen, left + 151 - 20 * column, drop + _BOTTOM - 28 - 24 * row)
    pen.text((left + 88, drop + 54), title, "#444444", _font(14), anchor="mm")


def _draw_station(pen: ImageDraw.ImageDraw, left: int, drop: int, machines: list[Machine]) -> None:
    if len(machines) > _MACHINES_SHOWN:  # too many to draw: one box for each status
        counts = {status: sum(machine.status == status for machine in machines) for status in _FILL}
        machines = [Machine(status, f"{count} {status}", 0) for status, count in counts.items()]
    height = (_BOTTOM - _TOP + 4) / len(machines)
    for row, machine in enumerate(machines):
        top = drop + _TOP + row * height
        bottom = top + height - 4
        edge = _EDGE[machine.status]
        pen.rounded_rectangle((left, top, left + 176, bottom), 6, _FILL[machine.status], edge, 2)
        if machine.progress:
            pen.rectangle((left + 8, bottom - 10, left + 8 + 160 * machine.progress, bottom - 5), edge)
        label = textwrap.fill(machine.label, 21, max_lines=max(int(height // 26), 1), placeholder="…")
        pen.text((left + 88, (top + bottom) / 2), label, "black", _font(14), anchor="mm", align="center")


class Window:
    """A pygame window that shows frames at a steady rate."""

    def __init__(self, frames_per_second: int, height: int) -> None:
        require_extra("window", "pygame")
        import pygame

        self._pygame, self._rate = pygame, frames_per_second
        pygame.display.init()
        pygame.display.set_caption("Flowline")
        self._screen = pygame.display.set_mode((WIDTH, height))
        self._clock = pygame.time.Clock()

    def show(self, frame: np.ndarray) -> None:
        """Show one frame, and wait for the time of the next."""
        self._pygame.surfarray.blit_array(self._screen, frame.swapaxes(0, 1))
        self._pygame.event.pump()
        self._pygame.display.flip()
        self._clock.tick(self._rate)

    def close(self) -> None:
        """Close the window."""
        self._pygame.display.quit()
