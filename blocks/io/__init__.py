"""Blocks for files, GNU Radio's sockets and radios. Their packages are imported only when one opens."""

from beambits.blocks.io.channel_files import FileChannel, read_channels
from beambits.blocks.io.gnuradio.zmq_streams import ZmqDevice, ZmqSink, ZmqSource
from beambits.blocks.io.radios.device import Device
from beambits.blocks.io.radios.soapy import SoapyDevice
from beambits.blocks.io.raw import FileSink, FileSource
from beambits.blocks.io.sigmf_files import SigmfSink, SigmfSource
from beambits.blocks.io.traced.channel import PathListChannel
from beambits.core.released import old_names

__getattr__ = old_names(__name__)
__all__ = [
    "Device",
    "FileChannel",
    "FileSink",
    "FileSource",
    "PathListChannel",
    "SigmfSink",
    "SigmfSource",
    "SoapyDevice",
    "ZmqDevice",
    "ZmqSink",
    "ZmqSource",
    "read_channels",
]
