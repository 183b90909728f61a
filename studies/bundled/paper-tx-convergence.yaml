# The paper's Figure 2a: convergence at the transmitter.
format: 1
flowgraph: link
grid:
  tx_antennas: [16, 32, 64]
solvers:
  admm: {tolerance: 0}
  admm-printed: {tolerance: 0, delta_step: numba}
stop: {frames: 1000}
