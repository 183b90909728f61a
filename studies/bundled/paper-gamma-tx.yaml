# The paper's Figures 7, 8 and 10: the weight of transmit power.
format: 1
flowgraph: link
grid:
  training.options.admm.gamma_tx, training.options.admm-printed.gamma_tx: [0.001, 0.003, 0.01, 0.03, 0.1]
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
