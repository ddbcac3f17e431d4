# Every key and word that the release added. The earlier release's file has the rest.
ingest: {queue_messages: 32, buffer_mib: 8}
profiles:
  default: &usual
    signal_length: 64
    measurements: 512
    matrix: hadamard
    matrix_seed: 0
    folds: 12
    method: bayes
  signs: {<<: *usual, folds: 0, method: history}
  gaussian: {signal_length: 64, measurements: 512, matrix: gaussian, matrix_seed: 0}
  long: {<<: *usual, signal_length: 65536, measurements: 200000, folds: 2}
sensors:
  7: {name: Pump, unit: g, expected: true}
  10-19: {expected: false}
  4294967295: {}
limits: {connections: 100}
