"""`beambits solve`"""

from pathlib import Path
from typing import Any

from beambits.blocks.io import FileChannel
from beambits.commands.running import assignments, check_designs_path, load_plugins
from beambits.flowgraphs import FrameResult, Result
from beambits.flowgraphs.running.workers import computing
from beambits.flowgraphs.training.accounts import design_metrics
from beambits.solver import Design, Solver, System, save_designs
from beambits.solver.power import power_model
from beambits.terminal.messages import tell
from beambits.terminal.progress import Progress
from beambits.terminal.report import show_result


def solve(
    path: Path,
    reading: dict[str, Any],
    select: list[str] | None,
    sizes: dict[str, Any],
    name: str,
    items: list[str] | None,
    plugins: list[str] | None,
    out: Path,
    carriers: int | None = None,
) -> int:
    load_plugins(plugins)
    options = {key.removeprefix("solver."): value for key, value in assignments(items).items()}
    terms = {key.removeprefix("power."): options.pop(key) for key in list(options) if key.startswith("power.")}
    grids = {key: options.pop(key, None) for key in ("tx_phase_bits", "rx_phase_bits")}
    system = System(**sizes, **grids, power=power_model(terms))
    solver = Solver(name, **options)
    source = FileChannel(path=path, select=assignments(select, "--select"), **reading)
    channels = source.channels(carriers)
    check_designs_path(out, source.files_used())

    result, designs, status = Result(), list[Design](), 0
    try:
        with computing(), Progress(solver.name) as progress:
            for number, h in enumerate(channels):
                design = solver(h, system, designs[-1] if designs else None)
                designs.append(design := design.on_grids(system.tx_phase_bits, system.rx_phase_bits))
                metrics = design_metrics(h, design, system.noise, system.power)
                bits = {"dac": {"bits": design.dac_bits}, "adc": {"bits": design.adc_bits}}
                told = {"training": {"aligned": design.info.get("aligned", False)}}
                frame = FrameResult(number, 0, metrics, bits | told, notes=design.unmet, outage=not h.any())
                result.frames.append(frame)
                progress(number + 1, len(channels))
    except KeyboardInterrupt:
        tell(f"Interrupted after {len(designs)} of {len(channels)} channels.")
        status = 130
    finally:
        if designs:
            save_designs(out, channels[: len(designs)], designs)
            tell(f"Wrote {out}")
    if result.frames:
        show_result(result, None, f"{path.name} by {solver.name}")
    for note in result.notes():
        tell(note, "warning")
    return status
