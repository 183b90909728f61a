"""Names and units of what tables and plots show."""

_RATE, _EFFICIENCY = "bit/s/Hz", "bit/Hz/J"

METRICS = {
    "rate": ("Rate, measured", _RATE),
    "bussgang_rate": ("Rate, Bussgang model", _RATE),
    "aqnm_rate": ("Rate, AQNM model", _RATE),
    "paper_rate": ("Rate, paper's model", _RATE),
    "net_rate": ("Rate, net of training", _RATE),
    "bussgang_error": ("Bussgang model's rate error", "%"),
    "aqnm_error": ("AQNM's rate error", "%"),
    "paper_error": ("Paper model's rate error", "%"),
    "ber": ("BER", ""),
    "ser": ("SER", ""),
    "evm_db": ("EVM", "dB"),
    "estimation_nmse_db": ("Channel estimate NMSE", "dB"),
    "radiated_power": ("Radiated power", "W"),
    "power": ("Power drawn", "W"),
    "tx_power": ("Transmitter power", "W"),
    "rx_power": ("Receiver power", "W"),
    "energy_efficiency": ("EE, measured", _EFFICIENCY),
    "paper_energy_efficiency": ("EE, paper's model", _EFFICIENCY),
    "net_energy_efficiency": ("EE, net of training", _EFFICIENCY),
    "dac_bits": ("Mean DAC bits", ""),
    "adc_bits": ("Mean ADC bits", ""),
    "streams_on": ("Streams in use", ""),
    "training_samples": ("Training per frame", "samples"),
    "mean_correlation": ("Distortion correlation", ""),
    "mean_input_correlation": ("Input correlation", ""),
    "snr_db": ("SNR", "dB"),
    "bits": ("Bits", ""),
    "streams": ("Streams", ""),
    "tx_antennas": ("Transmit antennas", ""),
    "rx_antennas": ("Receive antennas", ""),
    "tx_chains": ("Transmit RF chains", ""),
    "rx_chains": ("Receive RF chains", ""),
    "gamma_tx": ("Transmit power weight γT", ""),
    "gamma_rx": ("Receive power weight γR", ""),
    "iterations": ("ADMM iterations", ""),
}


def name_and_unit(column: str) -> tuple[str, str]:
    block, _, key = column.rpartition(".")
    if key not in METRICS:
        return column, "dB" if column.endswith("_db") else ""
    name, unit = METRICS[key]
    return name if block.partition(".")[0] in ("", "training", "solver") else f"{name}, {block}", unit


def label(column: str) -> str:
    name, unit = name_and_unit(column)
    return f"{name} ({unit})" if unit else name
