"""What every block is, and the optional parts that one may add: folding, training and roles."""
