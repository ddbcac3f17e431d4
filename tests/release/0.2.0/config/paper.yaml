# The paper's setting: K-sparse test signals, decoded by HISTORY.
# Every key that is not here has a default; docs/configuration.md lists them all.
ingest:
  bind: tcp://127.0.0.1:5550    # sensors connect with PUSH
publish:
  bind: tcp://127.0.0.1:5551    # subscribers connect with SUB
profiles:                       # a frame's matrix fingerprint selects its profile
  default:
    signal_length: 1000         # N, samples a window
    measurements: 4000          # M, bits a window
    matrix_seed: 1              # the sensor must use the same N, M and seed
    basis: identity
    method: history
    sparsity: 10                # K, or auto
