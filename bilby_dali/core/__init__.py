"""DALI for any model with Gaussian noise, and the tools that the whole package shares.

DALI replaces the model, not the log likelihood, by its Taylor series (Sellentin, Quartin and Amendola 2014,
arXiv:1401.6892). The likelihood then stays a sum of squares, and so is bounded at every order. Start at
`likelihood`. `derivatives`, `directions` and `lines` differentiate, and `series` holds the result.

`processes` shares work out, `compiled` is the one way to compile, and `files` writes atomically.
"""
