"""The evolution strategy, CMA-ES. Equation numbers are those of Hansen, "The CMA Evolution
Strategy: A Tutorial" (2016).
"""
