"""What every layer stands on: errors, parameters, safe files, quantizer tables and Numba helpers."""
