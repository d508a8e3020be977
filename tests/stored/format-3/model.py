def loss(rate, layers, alloy):
    return abs(rate - 0.01) + layers + (alloy == "steel"), 3 - layers
