"""Several plots in one figure."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import TYPE_CHECKING

from lpcde_sm.report.plots.axes import as_text, open_frame, rounded, set_title
from lpcde_sm.report.plots.legends import make_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: From this size on, a panel has room for few ticks.
_LONG_TICK = 1e4


def share_width(axes: Sequence["Axes"]) -> None:
    """Give all the axes the range of x that holds each one's."""
    views = [end for ax in axes for end in ax.get_xlim()]
    for ax in axes:
        ax.set_xlim(min(views), max(views))


def _thin_ticks(ax: "Axes") -> None:
    """Leave room between long labels, in a narrow panel."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    if max(map(abs, ax.get_xlim())) < _LONG_TICK:
        return
    if ax.get_xscale() == "log":
        ax.xaxis.set_major_locator(LogLocator())
    elif isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
        ax.locator_params("x", nbins=4)


@contextmanager
def panels(
    titles: Sequence[str], heading: str = "", same_height: bool = True, width: float = 2.8
) -> Iterator[list["Axes"]]:
    """Give axes to draw on, up to three to a row; then leave one legend, under them."""
    import matplotlib.pyplot as plt

    columns = len(titles) if len(titles) < 4 else 2 if len(titles) == 4 else 3
    rows = -(-len(titles) // columns)
    size = (1.2 + width * max(columns, 2), 1.0 + 2.6 * rows)
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    axes = list(grid.flat[: len(titles)])
    for spare in grid.flat[len(titles) :]:
        spare.remove()
    try:
        yield axes
    except Exception:
        plt.close(figure)
        raise
    entries = {}
    for k, (ax, title) in enumerate(zip(axes, rounded(titles), strict=True)):
        title = fill(title, int(12 * width))
        legend = ax.get_legend()
        for handle, label in vars(legend)["entries"] if legend else ():
            # A mass point's probability differs between panels, and so goes in the title.
            if label.startswith("Mass at"):
                title = f"{title}\n{label}"
                label = "Mass point"
            entries[label] = handle
        if legend:
            legend.remove()
        ax.autoscale_view(scalex=False)  # Without the room that was made for the legend.
        open_frame(ax)
        _thin_ticks(ax)
        ax.yaxis.label.set_visible(k % columns == 0)
        set_title(ax, title)
    if same_height and len({ax.get_yscale() for ax in axes}) == 1:
        ends = min(ax.get_ylim()[0] for ax in axes), max(ax.get_ylim()[1] for ax in axes)
        for k, ax in enumerate(axes):
            ax.set_ylim(ends)
            ax.tick_params(labelleft=k % columns == 0)
    if entries:
        handles = list(entries.values())
        make_legend(figure, handles, list(entries), "", loc="outside lower center", ncols=3)
    if heading:
        as_text(
            [figure.suptitle(fill(rounded([heading])[0], int(10 * size[0])), fontsize="medium")]
        )
