"""Review dates, selection and weighting, as pure functions."""
