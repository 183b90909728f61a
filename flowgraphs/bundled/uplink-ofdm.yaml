# The flowgraph `uplink` with OFDM, on Rayleigh taps that fade independently at each antenna.
format: 1

variables:
  antennas: 32
  users: 4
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
  frame_length:             # used carriers × OFDM symbols; by default 4096, or 64 OFDM symbols if that is more
  carriers: 64              # the FFT size at the symbol rate
  used_carriers:            # all by default; with fewer, the centre one stays empty too
  prefix:                   # samples at the symbol rate; by default a quarter of the carriers, or 16 if that is more
  oversampling: 1
  bandwidth: 100 MHz
  delay_spread: 10 ns

frame: {length: $frame_length}

blocks:
  source:   {type: symbol_source, streams: $users, modulation: $modulation}
  precoder: {type: carrier_precoder}
  modulator:
    type: ofdm_modulator
    carriers: $carriers
    used_carriers: $used_carriers
    prefix: $prefix
    oversampling: $oversampling
    bandwidth: $bandwidth
  dac:      {type: dac}
  tx_array: {type: tx_phase_shifters, antennas: $users, architecture: digital}
  loss:     {type: path_loss, loss_db: $path_loss_db}
  channel:  {type: tdl, model: A, delay_spread: $delay_spread, rx_antennas: $antennas}
  noise:    {type: awgn, snr_db: $snr_db}
  rx_array: {type: rx_phase_shifters, chains: $rx_chains, architecture: $rx_architecture}
  adc:      {type: adc}
  demodulator: {type: ofdm_demodulator}
  combiner: {type: carrier_combiner}
  meter:    {type: carrier_meter}

connections:
  - source -> precoder -> modulator -> dac -> tx_array -> loss -> channel -> noise -> rx_array -> adc
  - adc -> demodulator -> combiner -> meter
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
