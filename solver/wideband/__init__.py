"""`ee` for a whole band: common analog beams and bits, and a baseband precoder for each carrier."""
