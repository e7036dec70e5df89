"""Optimize and explore variational circuits under shot noise, with exact Boltzmann chains."""

from . import chemistry, plots
from .annealer import PPEAnnealer
from .backends.mitigation.settings import Mitigation
from .backends.pauli_energy import PauliEnergy
from .core.energy import NoisyEnergy
from .core.function import FunctionEnergy
from .core.version import __version__ as __version__
from .deflation import PPEDeflation
from .eigensolver import PPEEigensolver
from .mcmc.kernels.difference import PoissonDifference
from .mcmc.kernels.independence import PoissonIndependence
from .mcmc.kernels.penalty import Penalty
from .mcmc.kernels.product import PoissonProduct
from .mcmc.population import anneal_population
from .mcmc.sampling import sample
from .mcmc.trace import Trace
from .optimize.report.result import PPEResult

__all__ = [
    "FunctionEnergy",
    "Mitigation",
    "NoisyEnergy",
    "PPEAnnealer",
    "PPEDeflation",
    "PPEEigensolver",
    "PPEResult",
    "PauliEnergy",
    "Penalty",
    "PoissonDifference",
    "PoissonIndependence",
    "PoissonProduct",
    "Trace",
    "anneal_population",
    "chemistry",
    "plots",
    "sample",
]
