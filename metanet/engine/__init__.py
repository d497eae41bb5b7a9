"""Systems, kernels, steppers and ensembles."""
