# The paper's Figure 5b: EE and rate against receive chains.
# Table I's 5 receive antennas cannot feed more than 5 chains, so there are 10.
# Brute force is left out: it refuses more than 8 chains of 1 to 8 bits.
format: 1
flowgraph: link
variables: {rx_antennas: 10}
grid:
  rx_chains: [5, 6, 8, 10]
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
