"""Erosions and dilations: their step, the choice of a method, and what each method costs."""
