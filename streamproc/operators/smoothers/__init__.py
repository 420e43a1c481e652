"""Polynomial smoothers. A public class designs weights and picks the engine that runs them."""
