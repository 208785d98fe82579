"""How far a solution is from the truth: the paper's estimator, error bars and noise."""
