# Real signals from sensors that use the Gaussian matrix. For a new sensor, prefer folded.yaml.
# `onebit-sim sweep --input RECORDING --matrix gaussian` says which basis and M suit yours.
profiles:
  default:
    signal_length: 1000         # N, samples a window
    measurements: 4000          # M, bits a window
    matrix_seed: 1
    basis: dct
    method: bayes               # needs neither K nor the flip rate
    # sample_rate_hz: 4000      # labels the viewer's axes, and goes into replayed WAV files
