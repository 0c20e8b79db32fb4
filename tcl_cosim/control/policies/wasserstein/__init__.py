"""The Wasserstein policy, with its solvers for the worst case."""
