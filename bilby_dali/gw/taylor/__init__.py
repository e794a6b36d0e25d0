"""The all-parameter form: a Taylor series of the signal in every free parameter, in chosen coordinates.

This is DALI as published (Sellentin, Quartin and Amendola 2014, arXiv:1401.6892; for gravitational waves,
Wang, Liu, Zhao and Shao 2022, arXiv:2203.02670). Order 1 is the Fisher matrix. One series describes one peak,
so the check also looks for the peaks that it misses.

Start at `build`. `chart` maps parameters to the user's coordinates, and `domain` maps them back.
"""
