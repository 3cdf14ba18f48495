"""Plots as the content of a file."""

import io
from collections.abc import Callable, Iterable

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

Plot = Callable[[], Figure]  # draws it when called


def to_png(plot: Plot) -> bytes:
    """Draw one plot, and return it as a PNG file."""
    image = io.BytesIO()
    plot().savefig(image, format="png")
    return image.getvalue()


def to_pdf(plots: Iterable[Plot]) -> bytes:
    """Draw some plots, and return them as a PDF file with a page for each."""
    image = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}), PdfPages(image) as pages:  # publishers refuse Type 3 fonts
        for plot in plots:
            pages.savefig(plot())
    return image.getvalue()
