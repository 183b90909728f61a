# The paper's Figure 3: EE and rate against SNR.
format: 1
flowgraph: link
grid:
  snr_db: {from: -20, to: 20, step: 5}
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
