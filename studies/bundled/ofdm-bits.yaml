# How the best resolution and AQNM's error change from a flat link to OFDM, on the same rays.
# One carrier without a prefix is the flat link. With long echoes, each beam hears many samples at once.
format: 1
flowgraph: ofdm

grid:
  streams: [1, 4]
  bits: [1, 2, 3, 4, 5, 6]

solvers:
  flat: {solver: covariance, carriers: 1, prefix: 0, delay_spread: 0, carrier_frequency: null}
  OFDM: {solver: covariance}
  OFDM, long echoes: {solver: covariance, delay_spread: 50 ns, channel.ray_delay_spread: 40 ns, prefix: 64}
  OFDM, 2 × oversampled: {solver: covariance, oversampling: 2}

stop: {frames: 100}

plots:
  - {name: ofdm-bits, x: bits, y: [energy_efficiency, aqnm_error], panels: streams}
