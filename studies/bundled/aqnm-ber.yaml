# BER through real quantizers and through the AQNM that stands in for them.
# Two streams share 4 chains at each end, in a channel rich enough to carry both.
format: 1
flowgraph: link

variables:
  solver: altmin
  streams: 2
  tx_chains: 4
  rx_chains: 4
  channel.clusters: 6
  channel.rays: 5

grid:
  modulation: [qpsk, 16qam, 64qam]
  bits: [2, 3, 4, 6]
  dac.mode, adc.mode: [real, aqnm]
  snr_db: {from: -15, to: 20, step: 5}

stop: {frames: 1000}

plots:
  - {name: ber, x: snr_db, y: ber, panels: modulation}
