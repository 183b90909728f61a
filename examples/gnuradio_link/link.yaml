# A hybrid link whose channel is whatever answers on two ZMQ sockets, such as channel.py.
format: 1

variables:
  tx_address: tcp://127.0.0.1:5555
  rx_address: tcp://127.0.0.1:5556
  modulation: 16qam
  solver: ee
  samples_per_symbol: 1  # 2 for a channel with a fractional delay or a drifting clock

frame: {length: 4096, count: 20}

blocks:
  source:   {type: symbol_source, streams: 2, modulation: $modulation}
  precoder: {type: precoder, chains: 3}
  dac:      {type: dac}
  tx_array: {type: tx_phase_shifters, antennas: 8}
  radio:    {type: zmq_device, rx_antennas: 4, tx_address: $tx_address, rx_address: $rx_address, timeout: 20,
             samples_per_symbol: $samples_per_symbol}
  rx_array: {type: rx_phase_shifters, chains: 2}
  adc:      {type: adc}
  combiner: {type: combiner}
  meter:    {type: link_meter}

connections:
  - source -> precoder -> dac -> tx_array -> radio -> rx_array -> adc -> combiner -> meter
  - source -> meter.reference

training: {solver: $solver, csi: pilots}
