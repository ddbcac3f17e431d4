"""`method: bayes`: generalised approximate message passing (GAMP) that learns its own model.

Theory of operation. The signal x has unit norm, and each row measures z = a . x, of unit variance.
The decoder alternates between two easy problems. The first knows x only as r = x + Gaussian noise,
and asks what a prior makes of that. The second knows each z only as a prediction p with a Gaussian
error, and asks what the row's bit adds. One iteration is four steps (`iteration.py`):

    denoise       the prior        r  ->  each coefficient's posterior mean and variance
    forward       the operator     p = A mean - variance * s
    output step   the likelihood   p and the bits  ->  scores s, the slopes of the log-likelihood
    adjoint       the operator     r = mean + noise * A^T s

The second term of p is the Onsager term. It removes what a row itself put into the mean, so that
no bit is counted twice; that keeps both errors Gaussian, and their variances known. The priors and
the likelihood fit their own parameters to the window as they go, so there is nothing to set.

A schedule decides how much of each new mean to adopt, and when to stop. The first r comes from the
Hamming counters (`start.py`). `solver.py` then tries the spike-and-slab prior, which suits exactly
sparse signals, and goes on with the blend of richer priors if that does not fit.

Hadamard sensing has parts of its own, which `hadamard_solver.py` puts together: an operator made
of fast transforms (`tight_frame.py`), a likelihood for folded rows (`folded_bits.py`) and a
schedule (`climbing.py`). It uses the blend from the start, which includes the sparse prior.

The blend sees the signal in the named basis, and in the DCT, Fourier and `sym8` bases. Each stage
has a fixed limit on its iterations.
"""
