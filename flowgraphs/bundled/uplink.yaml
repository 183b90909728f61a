# Several single-antenna users radiate 1 W each to an array, which decodes them one by one.
format: 1

variables:
  antennas: 128
  users: 16
  snr_db: 10
  path_loss_db: 0           # or a list with one for each user
  modulation: gaussian      # or bpsk, qpsk, 8psk, 16qam, 64qam, 256qam, auto
  solver: mmse              # or mrt, zf, ee
  bits: 4                   # of the array's ADCs, for mrt, zf and mmse
  adc_bits:                 # in place of bits; also `ideal`. For ee, the values it may choose.
  dac_bits: ideal           # of the users' DACs
  rx_architecture: digital  # or fully-connected, sub-connected
  rx_chains: $users         # of an array that is not digital
  oscillators: free         # or locked
  csi: perfect              # or pilots
  frame_length: 4096

frame: {length: $frame_length}

blocks:
  source:   {type: symbol_source, streams: $users, modulation: $modulation}
  precoder: {type: precoder}
  dac:      {type: dac}
  tx_array: {type: tx_phase_shifters, antennas: $users, architecture: digital}
  loss:     {type: path_loss, loss_db: $path_loss_db}
  channel:  {type: rayleigh_channel, rx_antennas: $antennas}
  noise:    {type: awgn, snr_db: $snr_db}
  rx_array: {type: rx_phase_shifters, chains: $rx_chains, architecture: $rx_architecture}
  adc:      {type: adc}
  combiner: {type: combiner}
  meter:    {type: link_meter}

connections:
  - source -> precoder -> dac -> tx_array -> loss -> channel -> noise -> rx_array -> adc -> combiner -> meter
  - source -> meter.reference

training:
  users: uplink
  solver: $solver
  csi: $csi
  oscillators: $oscillators
  options:
    mrt:  {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    zf:   {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    mmse: {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    ee:   {dac_bits: $dac_bits, adc_bits: $adc_bits}
