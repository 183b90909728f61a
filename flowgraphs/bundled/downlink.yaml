# An array radiates 1 W to several single-antenna users, who cannot cooperate.
format: 1

variables:
  antennas: 128
  users: 16
  snr_db: 10
  path_loss_db: 0           # or a list with one for each user
  modulation: gaussian      # or bpsk, qpsk, 8psk, 16qam, 64qam, 256qam, auto
  solver: mmse              # or mrt, zf, ee
  precoder: precoder        # or squid, with dac_bits: 1
  bits: 4                   # of the array's DACs, for mrt, zf and mmse
  dac_bits:                 # in place of bits; also `ideal`. For ee, the values it may choose.
  adc_bits: ideal           # of the users' ADCs
  tx_architecture: digital  # or fully-connected, sub-connected
  tx_chains: $users         # of an array that is not digital
  oscillators: free         # or locked
  csi: perfect              # or pilots
  frame_length: 4096

frame: {length: $frame_length}

blocks:
  source:   {type: symbol_source, streams: $users, modulation: $modulation}
  precoder: {type: $precoder, chains: $tx_chains}
  dac:      {type: dac}
  tx_array: {type: tx_phase_shifters, antennas: $antennas, architecture: $tx_architecture}
  channel:  {type: rayleigh_channel, rx_antennas: $users}
  loss:     {type: path_loss, loss_db: $path_loss_db}
  noise:    {type: awgn, snr_db: $snr_db}
  rx_array: {type: rx_phase_shifters, architecture: digital}
  adc:      {type: adc}
  combiner: {type: combiner}
  meter:    {type: link_meter}

connections:
  - source -> precoder -> dac -> tx_array -> channel -> loss -> noise -> rx_array -> adc -> combiner -> meter
  - source -> meter.reference

training:
  users: downlink
  solver: $solver
  csi: $csi
  oscillators: $oscillators
  options:
    mrt:  {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    zf:   {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    mmse: {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    ee:   {dac_bits: $dac_bits, adc_bits: $adc_bits}
