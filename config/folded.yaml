# The recommended start for any real signal, such as vibration, sound, mains or an ECG.
# `onebit-sim sweep --input RECORDING` says which M suits yours.
profiles:
  default:
    signal_length: 1000         # N, samples a window
    measurements: 4000          # M, bits a window
    matrix_seed: 1
    matrix: hadamard            # cheap enough for a microcontroller
    folds: auto                 # the sensor chooses how finely to measure each window
    design_flip_rate: 0.1       # the worst flip rate that it allows for
    basis: dct
    method: bayes               # needs neither K nor the flip rate
    # sample_rate_hz: 4000      # labels the viewer's axes, and goes into replayed WAV files
  two-folds:                    # only for sensors that were built with two folds
    signal_length: 1000
    measurements: 4000
    matrix_seed: 1
    matrix: hadamard
    folds: 2
    basis: dct
    method: bayes
