"""Graphs of blocks: building, loading, scheduling, and the frame loop with its training stage."""

from beambits.core.released import old_names
from beambits.flowgraphs.files.loader import load
from beambits.flowgraphs.graph import Flowgraph
from beambits.flowgraphs.results.intervals import Estimate
from beambits.flowgraphs.results.result import FrameResult, Result

__getattr__ = old_names(__name__)
__all__ = ["Estimate", "Flowgraph", "FrameResult", "Result", "load"]
