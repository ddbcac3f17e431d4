# The recommended start for real signals, such as vibration, sound or mains.
# `onebit-sim sweep --input RECORDING` says which basis, folds and M suit yours.
profiles:
  default:
    signal_length: 1000         # N, samples a window
    measurements: 4000          # M, bits a window
    matrix_seed: 1
    matrix: hadamard            # cheap enough for a microcontroller
    folds: 2                    # some 7 dB over signs alone; too many lose it again
    basis: dct
    method: bayes               # needs neither K nor the flip rate
    # sample_rate_hz: 4000      # labels the viewer's axes, and goes into replayed WAV files
