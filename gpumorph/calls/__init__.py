"""The way from a public function to a backend: check, plan, run and hand back."""
