# One stream through noise and an ADC. It needs no training stage.
format: 1

variables: {snr_db: 10, bits: 4, modulation: qpsk}

frame: {length: 4096}

blocks:
  source: {type: symbol_source, streams: 1, modulation: $modulation}
  noise:  {type: awgn, snr_db: $snr_db}
  adc:    {type: adc, bits: $bits}
  probe:  {type: converter_probe, converter: adc}
  meter:  {type: link_meter}

connections:
  - source -> noise -> adc -> meter
  - source -> meter.reference
