"""The search under constraints. A point's "outputs" are its value and then its k constraints.

Chapter and equation numbers are those of Nocedal and Wright, "Numerical Optimization".
"""
