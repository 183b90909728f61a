# The paper's Figure 6: EE and rate against transmit chains.
# The streams stay at 5, since there are 5 receive chains.
# Brute force is left out: it refuses more than 8 chains of 1 to 8 bits.
format: 1
flowgraph: link
grid:
  tx_chains: [5, 6, 8, 10, 12]
solvers:
  ee:
  admm:
  admm-printed: {delta_step: numba}
  hybrid 1-bit: {solver: uniform, bits: 1}
  hybrid 8-bit: {solver: uniform, bits: 8}
  digital 8-bit: {solver: digital}
  omp 4-bit: {solver: omp, bits: 4}
  altmin 4-bit: {solver: altmin, bits: 4}
stop: {frames: 1000}
