"""Streams to and from GNU Radio over ZMQ."""
