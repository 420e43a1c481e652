"""The driver loop, its stages, configuration, checkpoints and the cluster back end."""
