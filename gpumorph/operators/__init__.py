"""The public operators. Each checks its arguments and composes primitives; none names a backend."""
