# Solvers against SNR, on the same channels: a study to start your own from.
format: 1
flowgraph: link

variables: {oscillators: free}

grid:
  snr_db: {from: -20, to: 40, step: 10}

solvers:
  ee:
  admm with line search: {solver: admm, gamma: auto}
  admm:
  altmin 4-bit: {solver: altmin, bits: 4, water_filling: true}
  hybrid 8-bit: {solver: uniform, bits: 8}

stop: {frames: 200}

plots:
  - {name: solvers, x: snr_db, y: [energy_efficiency, rate]}
