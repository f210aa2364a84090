"""The kernels of the distance transforms."""
