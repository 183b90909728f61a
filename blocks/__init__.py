"""Streaming blocks. Each works alone on an array of shape (channels, samples), or in a flowgraph."""

from beambits.blocks.adder import Adder
from beambits.blocks.awgn import Awgn
from beambits.blocks.base import Block
from beambits.blocks.channel import MatrixChannel
from beambits.blocks.clustered_channel import ClusteredChannel
from beambits.blocks.combiner import Combiner
from beambits.blocks.converter_probe import ConverterProbe
from beambits.blocks.converters import Adc, Dac
from beambits.blocks.function import Function
from beambits.blocks.link_meter import LinkMeter
from beambits.blocks.parameters import param
from beambits.blocks.phase_shifters import RxPhaseShifters, TxPhaseShifters
from beambits.blocks.precoder import Precoder
from beambits.blocks.symbol_source import SymbolSource
from beambits.blocks.vectors import NullSink, Probe, VectorSink, VectorSource

__all__ = [
    "Adc",
    "Adder",
    "Awgn",
    "Block",
    "ClusteredChannel",
    "Combiner",
    "ConverterProbe",
    "Dac",
    "Function",
    "LinkMeter",
    "MatrixChannel",
    "NullSink",
    "Precoder",
    "Probe",
    "RxPhaseShifters",
    "SymbolSource",
    "TxPhaseShifters",
    "VectorSink",
    "VectorSource",
    "param",
]
