"""OFDM: the modulator and the demodulator, and the precoder, combiner and meter that work carrier by carrier."""
