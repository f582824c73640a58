"""The hypo-exponential law: the margin of X = δ·R + (1−δ)·W on the log scale.

Arguments broadcast, and edges follow `scipy.stats`: NaN gives NaN, and so does a probability
outside [0, 1]. A `delta` outside [0, 1] raises `InputError`. The relative error is at most 1e-12
for every `delta`, in both tails, down to probabilities of 1e-300.

The law is exponential at δ = 0 and δ = 1, and a gamma law at δ = 0.5. Quantiles of 8,192 or more values at
one δ are interpolated from exact ones, and can differ from a smaller call's in the last two digits.
"""

from stcore.models.scale_mixture.hypoexp import cdf, isf, logsf, pdf, ppf, sf

__all__ = ["cdf", "isf", "logsf", "pdf", "ppf", "sf"]
