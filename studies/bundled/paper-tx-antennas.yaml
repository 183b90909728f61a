# The paper's Figure 4: EE and rate against transmit antennas.
format: 1
flowgraph: link
grid:
  tx_antennas: [10, 20, 32, 48, 64]
solvers:
  ee:
  admm:
  admm-printed: {delta_step: numba}
  brute-force:
  hybrid 1-bit: {solver: uniform, bits: 1}
  hybrid 8-bit: {solver: uniform, bits: 8}
  digital 8-bit: {solver: digital}
  omp 4-bit: {solver: omp, bits: 4}
  altmin 4-bit: {solver: altmin, bits: 4}
stop: {frames: 1000}
