"""A block of your own: a power amplifier that saturates. Run this file, or give it to --plugin."""

import beambits
from beambits.blocks import Block, param


class Amplifier(Block, type="amplifier"):
    """Rapp's model of a solid-state amplifier."""

    saturation: float = param(1.0, "Largest output amplitude", gt=0)
    smoothness: float = param(2.0, "Sharpness of the knee", gt=0)

    independent_frames = True

    def process(self, x):
        order = 2 * self.smoothness
        return x / (1 + abs(x / self.saturation) ** order) ** (1 / order)


if __name__ == "__main__":
    graph = beambits.Flowgraph()
    graph.add("source", beambits.blocks.SymbolSource(modulation="64qam"))
    graph.add("amplifier", Amplifier())
    graph.add("noise", beambits.blocks.Awgn(snr_db=30))
    graph.add("meter", beambits.blocks.LinkMeter())
    graph.connect("source -> amplifier -> noise -> meter")
    graph.connect("source -> meter.reference")
    for saturation in (1, 2, 4):
        graph["amplifier"].saturation = saturation
        print(f"saturation {saturation}: EVM {graph.run(10).evm_db:.1f} dB")
