"""Adaptive importance sampling, with tempering."""
