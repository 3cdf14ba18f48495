"""Drawing a scene as an image, and showing images in a window."""

import importlib.util
import textwrap
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from flowline_gym.errors import require_extra
from flowline_gym.scene import Machine, Scene

WIDTH, HEIGHT = 640, 240
_TOP, _BOTTOM = 68, 228
_MACHINES_SHOWN, _JOB_COLUMNS, _JOB_ROWS = 6, 8, 6
_FILL = {"working": "#c7e9d9", "idle": "#eeeeee", "down": "#f9d5bd"}
_EDGE = {"working": "#00805e", "idle": "#888888", "down": "#c44e00"}


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's DejaVu Sans, which has accented letters, found without importing Matplotlib."""
    spec = importlib.util.find_spec("matplotlib")
    assert spec is not None
    return ImageFont.truetype(Path(str(spec.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf", size)


def draw(scene: Scene) -> np.ndarray:
    """The scene as an RGB array of shape (HEIGHT, WIDTH, 3)."""
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    pen.text((16, 12), scene.heading, "black", _font(16))
    for left, title in ((16, "station 1"), (232, f"buffer: {scene.waiting}"), (448, "station 2")):
        pen.text((left + 88, 54), title, "#444444", _font(14), anchor="mm")
    middle = (_TOP + _BOTTOM) // 2
    for left in (203, 419):
        pen.polygon([(left, middle - 9), (left + 18, middle), (left, middle + 9)], "#888888")
    _draw_station(pen, 16, scene.stations[0])
    _draw_station(pen, 448, scene.stations[1])

    pen.rounded_rectangle((232, _TOP, 408, _BOTTOM), 6, outline="#888888", width=2)
    for job in range(min(scene.waiting, _JOB_COLUMNS * _JOB_ROWS)):
        row, column = divmod(job, _JOB_COLUMNS)
        x, y = 383 - 20 * column, _BOTTOM - 28 - 24 * row
        pen.rounded_rectangle((x, y, x + 16, y + 20), 3, "#0072b2")
    return np.array(image)


def _draw_station(pen: ImageDraw.ImageDraw, left: int, machines: list[Machine]) -> None:
    if len(machines) > _MACHINES_SHOWN:  # too many to draw: one box for each status
        counts = {status: sum(machine.status == status for machine in machines) for status in _FILL}
        machines = [Machine(status, f"{count} {status}", 0) for status, count in counts.items()]
    height = (_BOTTOM - _TOP + 4) / len(machines)
    for row, machine in enumerate(machines):
        top, bottom = _TOP + row * height, _TOP + (row + 1) * height - 4
        edge = _EDGE[machine.status]
        pen.rounded_rectangle((left, top, left + 176, bottom), 6, _FILL[machine.status], edge, 2)
        if machine.progress:
            pen.rectangle((left + 8, bottom - 10, left + 8 + 160 * machine.progress, bottom - 5), edge)
        label = textwrap.fill(machine.label, 21, max_lines=max(int(height // 26), 1), placeholder="…")
        pen.text((left + 88, (top + bottom) / 2), label, "black", _font(14), anchor="mm", align="center")


class Window:
    """A pygame window that shows frames at a steady rate."""

    def __init__(self, frames_per_second: int) -> None:
        require_extra("window", "pygame")
        import pygame

        self._pygame, self._rate = pygame, frames_per_second
        pygame.display.init()
        pygame.display.set_caption("Flowline")
        self._screen = pygame.display.set_mode((WIDTH, HEIGHT))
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
