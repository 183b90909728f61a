# The paper's Figures 7, 9 and 10: the weight of receive power.
format: 1
flowgraph: link
grid:
  training.options.admm.gamma_rx, training.options.admm-printed.gamma_rx: [0.001, 0.01, 0.1, 0.5, 1.0]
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
