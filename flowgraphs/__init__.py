"""Graphs of blocks: building, loading, scheduling, and the frame loop with its training stage."""

from beambits.flowgraphs.graph import Flowgraph
from beambits.flowgraphs.intervals import Estimate
from beambits.flowgraphs.loader import load
from beambits.flowgraphs.results import FrameResult, Result

__all__ = ["Estimate", "Flowgraph", "FrameResult", "Result", "load"]
