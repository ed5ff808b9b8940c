"""Corporate actions, holdings, divisors and levels, as pure functions."""
