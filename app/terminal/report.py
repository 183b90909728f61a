"""Results and graphs as tables for the terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table

from beambits.core.display import Sheet, counted
from beambits.flowgraphs import Flowgraph, Result, overview
from beambits.flowgraphs.results.sheets import sheets


def console() -> Console:
    """Names and paths come from users, so nothing is read as markup."""
    screen = Console(markup=False, highlight=False, emoji=False)
    screen.width = screen.width if screen.is_terminal else 160
    return screen


def table(*headers: str, numbers: Iterable[int] = ()) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, header in enumerate(headers):
        grid.add_column(header, justify="right" if column in numbers else "left", overflow="fold")
    return grid


def show(parts: Iterable[Sheet | str], heading: str = "") -> None:
    """Tables and sentences, with an empty line around each table. In a file or a pipe, no row is folded."""
    screen, after_table = console(), bool(heading)
    screen.width = screen.width if screen.is_terminal else 400
    if heading:
        screen.print(heading, style="bold", soft_wrap=True)
    for place, part in enumerate(parts):
        if after_table or (place and isinstance(part, Sheet)):
            screen.print()
        if text := part.title if isinstance(part, Sheet) else part:
            screen.print(text, soft_wrap=True)
        if after_table := isinstance(part, Sheet):
            assert isinstance(part, Sheet)
            grid = table(*part.header, numbers=part.numbers)
            for row in part.rows:
                grid.add_row(*row)
            screen.print(grid)


def show_result(result: Result, graph: Flowgraph | None, name: str) -> None:
    totals = result.totals()
    heading = f"{name}: {counted(totals.frames, 'frame' if graph else 'channel')}"
    if graph:
        loop, last = graph.definition.checked(), result.last
        short = f" (the last of {last.samples:,})" if last and last.samples != loop.length else ""
        heading += f" of {loop.length:,} samples{short}, seed {result.seed}"
        heading += f", solver {loop.training.solver.name}" if loop.training else ""
    heading += f", {counted(totals.outages, 'outage')}" * bool(totals.outages)
    show(sheets(totals), heading)


def show_graph(graph: Flowgraph, name: str) -> None:
    heading = (
        f"{name} is valid: {counted(graph.frame_count(), 'frame')} of {graph.definition.checked().length:,} samples"
    )
    show([overview.block_sheet(graph.definition), *overview.remarks(graph.definition)], heading)
