format: 1
made_with: {beambits: 0.1.0, numpy: 2.4.6, numba: 0.68.1}
frame: {length: 4096, count: 2, calibration: 4096}
seed: 5
fold: true
blocks:
  source: {type: symbol_source, streams: 2, modulation: 16qam, target_ber: 0.001}
  precoder: {type: precoder, chains: 2}
  dac: {type: dac, quantizer: mid-rise, backoff_db: 0.0, mode: real, codes: false}
  tx_array: {type: tx_phase_shifters, antennas: 4}
  channel: {type: clustered_channel, rx_antennas: 3, clusters: 2, rays: 3, angle_spread_deg: 7.5, spacing: 0.5,
    correlation: 0.0}
  noise: {type: awgn, snr_db: 0.0}
  rx_array: {type: rx_phase_shifters, chains: 2}
  adc: {type: adc, quantizer: mid-rise, backoff_db: 0.0, mode: real, codes: false}
  combiner: {type: combiner}
  meter: {type: link_meter}
connections: [source -> precoder -> dac -> tx_array -> channel -> noise -> rx_array -> adc -> combiner -> meter,
  source -> meter.reference]
training:
  solver: uniform
  options: {bits: 3}
  csi: pilots
  pilots: {preamble: 128, estimator: ls, bits: 5, tx_rows: 1, rx_rows: 1}
  power: {radiated: 1.0, dac: 0.1, adc: 0.1, tx_antenna: 0.1, rx_antenna: 0.1, tx_phase_shifter: 0.01, rx_phase_shifter: 0.01,
    tx_circuit: 10.0, rx_circuit: 10.0}
  blocks: {}
