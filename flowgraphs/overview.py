"""A flowgraph in words and tables, the same for `beambits check` and for a notebook."""

from beambits.core.display import Sheet, counted, short
from beambits.flowgraphs.definition import Definition


def one_line(definition: Definition) -> str:
    """It needs no check, so it also serves a graph that is still being built."""
    names, training = list(definition.blocks), definition.sections.get("training")
    listed = ", ".join(names if len(names) <= 14 else [*names[:12], "…", names[-1]])
    solver = f", solver {short(training.get('solver', 'ee'))}" if isinstance(training, dict) else ""
    return f"Flowgraph of {counted(len(names), 'block')}{f' ({listed})' * bool(names)}{solver}"


def block_sheet(definition: Definition) -> Sheet:
    wiring, rows = definition.checked().wiring, []
    for name in wiring.order:
        block = definition.blocks[name]
        sides = (block.input_streams, block.output_streams)
        widths = (", ".join(str(stream.channels) for stream in side) for side in sides)
        given = " ".join(
            f"{key}={short(value, 200)}" for key, value in block.given_parameters.items() if value is not None
        )
        feeds = ", ".join(port.block for port in wiring.feeds[name])
        rows.append((name, block.type or type(block).__name__, feeds, *widths, given))
    return Sheet(("Block", "Type", "Fed by", "In", "Out", "Parameters"), rows, (3, 4))


def remarks(definition: Definition) -> list[str]:
    loop, lines = definition.checked(), []
    if variables := definition.template.values():
        values = (f"{key}={'(empty)' if value is None else short(value)}" for key, value in variables.items())
        lines.append(f"Variables: {' '.join(values)}")
    if training := loop.training:
        options = "".join(f" {key}={short(value)}" for key, value in training.solver.options.items())
        lines.append(f"Training: solver {training.solver.name}{options}, csi {training.settings.csi}")
    return lines + ["Folded into one step: " + " -> ".join(group) for group in loop.schedule.groups if len(group) > 1]
