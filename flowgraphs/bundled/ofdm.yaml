# A wideband hybrid link: OFDM through real converters, with analog beams for the band and baseband for each carrier.
format: 1

variables:
  tx_antennas: 32       # or [rows, columns]
  rx_antennas: 8
  tx_chains: 4
  rx_chains: 4
  streams: 4
  snr_db: 10            # 1 W over the noise within the used carriers
  modulation: gaussian  # or bpsk, qpsk, 8psk, 16qam, 64qam, 256qam, auto
  solver: ee            # or covariance, admm, uniform, digital, omp, altmin
  bits: 4               # for covariance, uniform, omp and altmin
  dac_bits:             # in place of bits, for one end; also `ideal`. For ee, the values it may choose.
  adc_bits:
  tx_architecture: fully-connected  # or sub-connected, analog, digital
  rx_architecture: fully-connected
  oscillators: free     # a new carrier phase in each frame, which the solver does not know; or locked
  csi: perfect          # or pilots
  frame_length:         # used carriers × OFDM symbols; by default 4096, or 64 OFDM symbols if that is more
  carriers: 64          # the FFT size at the symbol rate
  used_carriers:        # all by default; with fewer, the centre one stays empty too
  prefix:               # samples at the symbol rate; by default a quarter of the carriers, or 16 if that is more
  oversampling: 1
  bandwidth: 100 MHz
  carrier_frequency: 28 GHz
  delay_spread: 10 ns

frame: {length: $frame_length}

blocks:
  source:      {type: symbol_source, streams: $streams, modulation: $modulation}
  precoder:    {type: carrier_precoder, chains: $tx_chains}
  modulator:
    type: ofdm_modulator
    carriers: $carriers
    used_carriers: $used_carriers
    prefix: $prefix
    oversampling: $oversampling
    bandwidth: $bandwidth
  dac:         {type: dac}
  tx_array:    {type: tx_phase_shifters, antennas: $tx_antennas, architecture: $tx_architecture}
  channel:
    type: clustered_channel
    rx_antennas: $rx_antennas
    clusters: 4
    rays: 5
    delay_spread: $delay_spread
    carrier_frequency: $carrier_frequency
  noise:       {type: awgn, snr_db: $snr_db}
  rx_array:    {type: rx_phase_shifters, chains: $rx_chains, architecture: $rx_architecture}
  adc:         {type: adc}
  demodulator: {type: ofdm_demodulator}
  combiner:    {type: carrier_combiner}
  meter:       {type: carrier_meter}

connections:
  - source -> precoder -> modulator -> dac -> tx_array -> channel -> noise -> rx_array -> adc -> demodulator
  - demodulator -> combiner -> meter
  - source -> meter.reference

training:
  solver: $solver
  csi: $csi
  oscillators: $oscillators
  options:
    ee:         {dac_bits: $dac_bits, adc_bits: $adc_bits}
    admm:       {dac_bits: $dac_bits, adc_bits: $adc_bits}
    digital:    {dac_bits: $dac_bits, adc_bits: $adc_bits}
    covariance: {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    uniform:    {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    omp:        {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
    altmin:     {dac_bits: $dac_bits, adc_bits: $adc_bits, bits: $bits}
