# The error of the three rate models over bits, SNR and the correlation between chains.
# altmin spreads the streams evenly over the 5 chains, so the fewer the streams, the more alike the
# DACs' inputs: 5 streams leave them uncorrelated and 1 makes them copies. The probes measure it.
format: 1
flowgraph: link

variables:
  solver: altmin
  blocks.dac_probe: {type: converter_probe, converter: dac}
  blocks.adc_probe: {type: converter_probe, converter: adc}

grid:
  streams: [1, 2, 3, 5]
  snr_db: [-10, 10, 30]
  bits: [1, 2, 3, 4, 5, 6, 8]

stop: {frames: 200}

plots:
  - {name: model-error, x: bits, y: [aqnm_error, bussgang_error, paper_error], panels: snr_db}
  - {name: correlation, x: bits, y: [dac_probe.mean_correlation, adc_probe.mean_correlation], panels: snr_db}
