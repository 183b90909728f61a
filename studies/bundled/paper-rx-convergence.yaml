# The paper's Figure 2b: convergence at the receiver.
format: 1
flowgraph: link
grid:
  rx_antennas: [5, 8, 16]
solvers:
  admm: {tolerance: 0}
  admm-printed: {tolerance: 0, delta_step: numba}
stop: {frames: 1000}
