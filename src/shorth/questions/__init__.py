"""The questions that a model answers. Each is a function from `Asked` to `Answer`; see `ask`."""
