"""A study as a task for reinforcement learning. Only `environment.py` needs Gymnasium."""
