"""Importance sampling for a model whose calls are the whole cost, such as SEOBNRv5PHM.

A quick Phenom model has tempered as far as the two models agree. From there each round draws many intrinsic
points, predicts their weights with an emulator of the calls so far, and calls the model only at a random few,
chosen by that prediction. Dividing by the chance of being chosen keeps every estimate unbiased, however poor
the emulator. Each call gives all harmonics, so the extrinsic parameters are marginalised under the model
itself.
"""
