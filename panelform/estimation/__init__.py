"""What the estimator families share: how a model is declared, and the steps they have in common."""
