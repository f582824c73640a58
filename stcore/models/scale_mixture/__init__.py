"""The paper's family, X = δ·R + (1−δ)·W on the log scale."""
