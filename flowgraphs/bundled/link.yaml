# The hybrid link of Table I in Kaushik et al., with a design for every frame.
format: 1

variables:
  tx_antennas: 32
  rx_antennas: 5
  tx_chains: 5
  rx_chains: 5
  streams: 5
  snr_db: 10
  modulation: gaussian  # or bpsk, qpsk, 8psk, 16qam, 64qam, 256qam, auto
  solver: ee            # or admm, admm-printed, uniform, digital, brute-force, omp, altmin
  bits: 4               # for uniform, omp and altmin
  csi: perfect          # or pilots
  frame_length: 4096

frame: {length: $frame_length}

blocks:
  source:   {type: symbol_source, streams: $streams, modulation: $modulation}
  precoder: {type: precoder, chains: $tx_chains}
  dac:      {type: dac}
  tx_array: {type: tx_phase_shifters, antennas: $tx_antennas}
  channel:  {type: clustered_channel, rx_antennas: $rx_antennas, clusters: 2, rays: 3}
  noise:    {type: awgn, snr_db: $snr_db}
  rx_array: {type: rx_phase_shifters, chains: $rx_chains}
  adc:      {type: adc}
  combiner: {type: combiner}
  meter:    {type: link_meter}

connections:
  - source -> precoder -> dac -> tx_array -> channel -> noise -> rx_array -> adc -> combiner -> meter
  - source -> meter.reference

training:
  solver: $solver
  csi: $csi
  options:
    uniform: {bits: $bits}
    omp: {bits: $bits}
    altmin: {bits: $bits}
