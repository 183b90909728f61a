"""What happens between the antennas: propagation and noise."""
