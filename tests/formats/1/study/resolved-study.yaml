format: 1
made_with: {beambits: 0.1.0, numpy: 2.4.6, numba: 0.68.1, fingerprint: v1-590f08a5df7a60d1353aea18}
seed: 0
variables: {bits: 8}
grid:
  snr_db: [0, 20]
plots: []
stop: {frames: 2}
folders: [., .]
flowgraph:
  format: 1
  variables: {snr_db: 10, bits: 4, modulation: qpsk}
  frame: {length: 4096}
  blocks:
    source: {type: symbol_source, streams: 1, modulation: $modulation}
    noise: {type: awgn, snr_db: $snr_db}
    adc: {type: adc, bits: $bits}
    probe: {type: converter_probe, converter: adc}
    meter: {type: link_meter}
  connections: [source -> noise -> adc -> meter, source -> meter.reference]
