"""The analog front end: oscillators, mixers and amplifiers, and the tracker that follows an oscillator's phase."""
