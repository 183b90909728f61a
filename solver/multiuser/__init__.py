"""Solvers and rate models for an array that serves several single-antenna users."""
