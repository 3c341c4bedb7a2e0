"""The steps of `predict_cascades`, from the first failure to the tables."""
