"""The paper's error estimator with its contact terms, and the true error that it estimates."""
