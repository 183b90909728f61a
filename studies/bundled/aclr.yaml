# How many bits a DAC needs to keep its signal out of the next channel, alone and ahead of an amplifier.
# At a back-off of 60 dB the amplifier is linear. No filter follows the DAC.
format: 1

flowgraph:
  variables: {bits: 4, oversampling: 4, backoff_db: 60, modulation: gaussian}
  blocks:
    source:   {type: symbol_source, modulation: $modulation, symbol_rate: 100 MHz}
    shaper:   {type: interpolator, factor: $oversampling, rolloff: 0.25, span: 64}
    dac:      {type: dac, bits: $bits}
    pa:       {type: amplifier, backoff_db: $backoff_db}
    spectrum: {type: spectrum_probe}
  connections:
    - source -> shaper -> dac -> pa -> spectrum

grid:
  oversampling: [4, 8]
  backoff_db: [60, 12, 9, 6, 3]
  bits: {from: 1, to: 10, step: 1}

stop: {frames: 40}

plots:
  - {name: aclr, x: bits, y: spectrum.aclr_db, panels: oversampling}
