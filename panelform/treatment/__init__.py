"""What the estimators of a 0/1 treatment share: timing, cohorts, event time, result and plots."""
