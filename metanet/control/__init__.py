"""Interventions and plans."""
