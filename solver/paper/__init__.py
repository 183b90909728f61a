"""The solvers of Kaushik et al., as printed and repaired."""
