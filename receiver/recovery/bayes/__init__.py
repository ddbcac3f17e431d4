"""`method: bayes`: generalised approximate message passing that learns its own model.

With x of unit norm and A of unit variance, each iteration makes four steps:

    denoise   r = x + Gaussian noise, and a prior      ->  each x_j's mean and variance
    project   p = A mean - variance * s                ->  what each row expects (`products`)
    listen    P(y | p) = rho + (1 - 2 rho) Phi(y p / w)  ->  scores s, rho and w (`likelihood`)
    gather    r = mean + noise * A^T s                 ->  the next r (`products`)

The first r comes from the Hamming counters. `sparse` runs the whole loop in one kernel, under a
spike-and-slab prior. If that prior does not fit, `dense` goes on with richer ones (`chain`).
"""
