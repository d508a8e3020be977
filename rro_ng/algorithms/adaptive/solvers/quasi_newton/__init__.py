"""The quasi-Newton descent. References to chapters are to Nocedal and Wright, "Numerical
Optimization" (2006).
"""
