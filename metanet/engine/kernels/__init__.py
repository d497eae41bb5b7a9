"""Compiled code: source generated from a model, joined to a stepper and cached on disk."""
