"""Shots from a Sampler or an Estimator: compiling, packing and jobs."""
