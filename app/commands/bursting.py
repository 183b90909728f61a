"""`beambits check --burst`: one burst through each device of a flowgraph."""

import math

from beambits.blocks.contract.roles import TxArrayRole
from beambits.blocks.io import Device
from beambits.blocks.io.radios.health import Health, examine
from beambits.core.errors import InputError
from beambits.flowgraphs import Flowgraph
from beambits.terminal.report import console, table


def send_bursts(graph: Flowgraph, name: str) -> None:
    devices = [block for block in graph.blocks.values() if isinstance(block, Device)]
    if not devices:
        raise InputError(f"--burst needs a device, such as soapy_device or zmq_device, and {name} has none")
    graph.check()
    arrays = (block.describe_array().size for block in graph.blocks.values() if isinstance(block, TxArrayRole))
    tx_antennas = next(arrays, None)
    for device in devices:
        _show(device.name, examine(device, tx_antennas))


def _show(name: str, health: Health) -> None:
    timed = not math.isnan(health.clock_offset)
    delay, offset = f"{health.delay:.{2 * timed}f} samples", f"{health.frequency_offset:+.6f} cycles per sample"
    grid = table(f"One burst through {name}", "")
    if rate := health.sample_rate:
        grid.add_row("Sample rate", f"{rate:.10g} Hz")
        delay += f" ({1e3 * health.delay / rate:.3g} ms)"
        offset += f" ({health.frequency_offset * rate:+.0f} Hz)"
    if health.frequency:
        grid.add_row("Carrier", f"{health.frequency:.10g} Hz")
    grid.add_row("Delay", delay)
    grid.add_row("Frequency offset", offset)
    if timed:
        grid.add_row("Sample clock offset", f"{health.clock_offset:+.1f} ppm")
    grid.add_row("SNR at each port", " ".join(f"{value:.1f}" for value in health.snr_db) + " dB")
    grid.add_row("Largest I or Q value", f"{health.peak:.3g}")
    grid.add_row("Clipping", f"{100 * health.clipped:.2g} % of the values" if health.clipped else "none")
    screen = console()
    screen.print()
    screen.print(grid)
    screen.print()
    for advice in health.advice or ("none; the device is ready for a run",):
        screen.print(f"Advice: {advice}")
