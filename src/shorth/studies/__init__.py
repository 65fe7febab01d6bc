"""The simulation studies: one module for each paper, and the engine that runs them."""
