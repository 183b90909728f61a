# Analog, hybrid or digital, and with how many bits? Four receivers at 1 GHz, each with ADCs of 1 to 8 bits and
# with the bits that `ee` chooses. All have the same fully connected transmitter.
format: 1
flowgraph: link

variables:
  tx_antennas: 16
  rx_antennas: 32
  tx_chains: 4
  streams: 4
  snr_db: -5
  oscillators: free
  power.model: components
  power.bandwidth: 1 GHz

grid:
  bits: [1, 2, 3, 4, 5, 6, 7, 8]

solvers:
  analog:             {solver: altmin, dac_bits: 8, rx_architecture: analog}
  sub-connected:      {solver: altmin, dac_bits: 8, rx_architecture: sub-connected, rx_chains: 4, water_filling: true}
  fully connected:    {solver: altmin, dac_bits: 8, rx_architecture: fully-connected, rx_chains: 4, water_filling: true}
  digital:            {solver: altmin, dac_bits: 8, rx_architecture: digital, water_filling: true}
  analog ee:          {solver: ee, rx_architecture: analog}
  sub-connected ee:   {solver: ee, rx_architecture: sub-connected, rx_chains: 4}
  fully connected ee: {solver: ee, rx_architecture: fully-connected, rx_chains: 4}
  digital ee:         {solver: ee, rx_architecture: digital}

stop: {frames: 100}

plots:
  - {name: architectures, x: rate, y: bits_per_joule, along: bits}
