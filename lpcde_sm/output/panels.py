"""Several plots in one figure."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import TYPE_CHECKING

from lpcde_sm.output.axes import as_text
from lpcde_sm.output.legends import make_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: From this size on, a panel has room for few ticks.
_LONG_TICK = 1e4


@contextmanager
def panels(
    titles: Sequence[str], heading: str = "", same_height: bool = True
) -> Iterator[list["Axes"]]:
    """Give axes to draw on, up to three to a row; then leave one legend, under them."""
    import matplotlib.pyplot as plt

    columns = len(titles) if len(titles) < 4 else 2 if len(titles) == 4 else 3
    rows = -(-len(titles) // columns)
    size = (1.2 + 2.8 * max(columns, 2), 1.0 + 2.6 * rows)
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
    for k, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        for handle, label in vars(ax.get_legend())["entries"]:
            # A mass point's probability differs between panels, and so goes in the title.
            if label.startswith("Mass at"):
                title = f"{title}\n{label}"
                label = "Mass point"
            entries[label] = handle
        ax.get_legend().remove()
        ax.autoscale_view(scalex=False)  # Without the room that was made for the legend.
        ax.spines[["top", "right"]].set_visible(False)
        if ax.get_xscale() == "linear" and max(map(abs, ax.get_xlim())) >= _LONG_TICK:
            ax.locator_params("x", nbins=4)
        ax.yaxis.label.set_visible(k % columns == 0)
        as_text([ax.set_title(title, fontsize="medium")])
    if same_height:
        ends = min(ax.get_ylim()[0] for ax in axes), max(ax.get_ylim()[1] for ax in axes)
        for k, ax in enumerate(axes):
            ax.set_ylim(ends)
            ax.tick_params(labelleft=k % columns == 0)
    make_legend(
        figure, list(entries.values()), list(entries), "", loc="outside lower center", ncols=3
    )
    if heading:
        as_text([figure.suptitle(fill(heading, int(10 * size[0])), fontsize="medium")])
