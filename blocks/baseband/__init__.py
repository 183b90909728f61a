"""Digital processing ahead of the DACs and behind the ADCs."""
