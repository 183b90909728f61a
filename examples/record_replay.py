"""Record noisy 16-QAM as SigMF, then replay the recording through ADCs of 1 to 8 bits."""

import tempfile

from beambits import Flowgraph
from beambits.blocks import Adc, Awgn, LinkMeter, SymbolSource
from beambits.blocks.io import SigmfSink, SigmfSource


def symbols():
    # The same name and seed give the same symbols, so the replay needs no recording of them.
    return SymbolSource(name="source", streams=2, modulation="16qam")


with tempfile.TemporaryDirectory() as folder:
    recorder = Flowgraph(seed=1)
    sink = SigmfSink(path=f"{folder}/air", datatype="ci16_le", full_scale=4, sample_rate=1e6)
    recorder.connect(symbols(), Awgn(name="noise", snr_db=17), sink)
    recorder.run(20)

    player = Flowgraph(seed=1)
    player.connect(SigmfSource(path=f"{folder}/air"), player.add("rescale", lambda x: 4 * x))
    player.connect("rescale", Adc(name="adc", bits=1), LinkMeter(name="meter"))
    player.connect(symbols(), "meter.reference")
    print("bits  EVM, dB       BER")
    for bits in range(1, 9):
        player["adc"].bits = bits
        result = player.run()
        print(f"{bits:4}{result.evm_db:9.1f}{result.ber:10.1e}")
