"""The solvers that give all the converters of an end one resolution."""

from beambits.solver.baselines.alternating import altmin
from beambits.solver.baselines.eigenvector_phases import covariance
from beambits.solver.baselines.fully_digital import digital
from beambits.solver.baselines.matching_pursuit import omp
from beambits.solver.steering import steering_grid

__all__ = ["altmin", "covariance", "digital", "omp", "steering_grid"]
