# For the paper's Figure 2: what each further ADMM iteration is worth.
format: 1
flowgraph: link
grid:
  training.options.admm.iterations, training.options.admm-printed.iterations: [1, 2, 4, 8, 12, 16, 20]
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
