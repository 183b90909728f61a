# How many bits are still worth paying for, as phase noise grows and the amplifiers are driven harder.
# The amplifiers keep the radiated power at 1 W, so less back-off trades distortion for efficiency.
format: 1
flowgraph: link

variables:
  solver: altmin
  tx_chains: 3
  rx_chains: 3
  streams: 3
  snr_db: 20
  oscillators: free
  blocks.source.symbol_rate: 100 MHz
  blocks.pa: {type: amplifier, after: tx_array, keep_power: true}
  blocks.lo: {type: oscillator, after: rx_array}
  blocks.tracker: {type: phase_tracker, after: combiner, spacing: 32}

grid:
  blocks.pa.backoff_db: [12, 6, 0]
  blocks.lo.linewidth_hz: [0, 1.0e+4, 1.0e+5, 1.0e+6]
  bits: [2, 3, 4, 5, 6, 7, 8]

stop: {frames: 100}

plots:
  - {name: impairments, x: bits, y: [net_rate, net_energy_efficiency], panels: blocks.pa.backoff_db}
