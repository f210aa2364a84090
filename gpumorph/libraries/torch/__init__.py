"""PyTorch. Only the module `operator` imports it, and that is loaded once a call is traced."""
