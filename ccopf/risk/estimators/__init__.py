"""The estimators behind `measure_risk`, and the sampling that they share."""
