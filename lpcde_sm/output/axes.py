"""What all plots share. matplotlib is imported only when one is drawn."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from lpcde_sm._exceptions import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
#: One line style per colour, so that curves stay apart in greyscale.
STYLES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)))


def get_axes(ax: "Axes | None") -> tuple["Figure", "Axes"]:
    """Return the given axes, or new ones, with their figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "fill_between"):
        raise ArgumentError(f"`ax` must be one matplotlib Axes, not {type(ax).__name__}.")
    figure: Any = ax.figure
    return figure.figure, ax


@contextmanager
def panels(titles: Sequence[str], heading: str = "") -> Iterator[list["Axes"]]:
    """Give axes to draw on, three to a row with one scale; then leave one legend, under them."""
    import matplotlib.pyplot as plt

    columns = len(titles) if len(titles) < 4 else 2 if len(titles) == 4 else 3
    rows = -(-len(titles) // columns)
    size = (1.2 + 2.8 * columns, 1.0 + 2.6 * rows)
    figure, grid = plt.subplots(
        rows, columns, figsize=size, layout="constrained", sharey=True, squeeze=False
    )
    axes = list(grid.flat[: len(titles)])
    for spare in grid.flat[len(titles) :]:
        spare.remove()
    try:
        yield axes
    except Exception:
        plt.close(figure)
        raise
    legend = max((ax.get_legend() for ax in axes), key=lambda found: len(found.get_texts()))
    handles, labels = legend.legend_handles, [text.get_text() for text in legend.get_texts()]
    for k, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        ax.get_legend().remove()
        ax.spines[["top", "right"]].set_visible(False)
        ax.yaxis.label.set_visible(k % columns == 0)
        as_text([ax.set_title(title, fontsize="medium")])
    add_legend(figure, handles, labels, loc="outside lower center", ncols=min(len(labels), 4))
    if heading:
        as_text([figure.suptitle(heading, fontsize="medium")])


def as_text(texts: Iterable[Any]) -> None:
    """Keep labels from being set as mathematics."""
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)


def label_axes(ax: "Axes", x: str, y: str) -> None:
    """Label both axes, and write very small or large ticks with a common power of ten."""
    from matplotlib.ticker import ScalarFormatter

    as_text([ax.set_xlabel(x), ax.set_ylabel(y)])
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_powerlimits((-4, 6))
            formatter.set_useMathText(True)


def add_legend(
    ax: "Axes | Figure", handles: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Add a legend where it hides least."""
    # matplotlib drops a label that starts with an underscore, so the text is set afterwards.
    legend = ax.legend(
        handles,
        [" "] * len(labels),
        facecolor="white",
        edgecolor="none",
        framealpha=0.85,
        handlelength=2.8,
        fontsize="small",
        **options,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    as_text(legend.get_texts())
