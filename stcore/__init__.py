"""Extremes in space and time: simulate, summarise and fit the scale mixture X = R^δ · W^(1−δ).

The names in ``__all__`` are the public surface. Everything else is private.
"""

from stcore import correlations, diagnostics, hypoexp, plots
from stcore._errors import InputError, StcoreWarning
from stcore._progress import progress
from stcore._version import __version__
from stcore.analysis.comparing import compare
from stcore.analysis.comparison import Comparison, load_comparison
from stcore.analysis.events import Event
from stcore.analysis.fitting import fit
from stcore.analysis.result import Fit, load_fit
from stcore.analysis.risk import risk
from stcore.analysis.risk_result import Risk
from stcore.data.design import Design
from stcore.data.observations import Observations
from stcore.data.reading import read
from stcore.data.sites import Sites
from stcore.inference.estimator import Estimator
from stcore.inference.minimum_distance import minimum_distance
from stcore.inference.storage import load_estimator
from stcore.inference.training import train
from stcore.models.gpd import fit_gpd
from stcore.models.margin_fitting import fit_margins
from stcore.models.margins import Margins
from stcore.models.model import Model
from stcore.report.page import write_report
from stcore.simulation.campaigns.reading import Campaign, open_campaign
from stcore.simulation.campaigns.running import run_campaign
from stcore.simulation.chi_curves import model_chi
from stcore.simulation.fields import gaussian_field
from stcore.simulation.fused import simulate_summaries
from stcore.simulation.simulate import choose_sampler, simulate, stream
from stcore.summaries.chi import ChiGrid, chi
from stcore_ext import get_include

__all__ = [
    "Campaign",
    "ChiGrid",
    "Comparison",
    "Design",
    "Estimator",
    "Event",
    "Fit",
    "InputError",
    "Margins",
    "Model",
    "Observations",
    "Risk",
    "Sites",
    "StcoreWarning",
    "__version__",
    "chi",
    "choose_sampler",
    "compare",
    "correlations",
    "diagnostics",
    "fit",
    "fit_gpd",
    "fit_margins",
    "gaussian_field",
    "get_include",
    "hypoexp",
    "load_comparison",
    "load_estimator",
    "load_fit",
    "minimum_distance",
    "model_chi",
    "open_campaign",
    "plots",
    "progress",
    "read",
    "risk",
    "run_campaign",
    "simulate",
    "simulate_summaries",
    "stream",
    "train",
    "write_report",
]
