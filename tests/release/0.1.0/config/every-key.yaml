# Every key of the release, and every word that a key takes.
ingest: {bind: "tcp://*:5550", allow_unauthenticated: true, queue_messages: 32}
publish: {bind: "ipc://results", allow_unauthenticated: false, queue_messages: 500}
profiles:
  default: &usual
    signal_length: 64
    measurements: 512
    matrix_seed: 0
    basis: identity
    method: history
    sparsity: auto
    alpha: adaptive
    alpha0: 3
    tau: 5e-1
    deadline_s: 0.5
    min_received_fraction: 0.5
    sample_rate_hz: 8000
  stored:
    signal_length: 16
    measurements: 320
    matrix_file: arrays.npz
    matrix_name: first
    sparsity: 2
    alpha: 1.5
  a: {<<: *usual, matrix_seed: 1, method: bayes, basis: dct}
  b: {<<: *usual, matrix_seed: 2, method: biht-l2, sparsity: 3, basis: fourier}
  c: {<<: *usual, matrix_seed: 3, method: biht-aop, sparsity: 3, basis: haar}
  d: {<<: *usual, matrix_seed: 4, method: convex, sparsity: 3, basis: db4}
  e: {<<: *usual, matrix_seed: 5, method: passive, basis: sym8}
  f: {<<: *usual, matrix_seed: 4294967295, basis: coif2}
decoding: {workers: 3, queue_windows: 100, max_wait_s: 2.5}
limits:
  frame_bytes: 2048
  sensors: 50
  open_windows: 500
  open_windows_per_sensor: 20
  silence_s: 90
archive: {path: a.db, max_size_mib: 16, max_age_days: 0.5, synchronous: full}
metrics: {bind: "0.0.0.0:9550", allow_unauthenticated: true}
security:
  secret_key_file: server.key_secret
  senders:
    pump: {public_key_file: client.key, sensors: [1-20, 31]}
  subscribers:
    operator: {public_key_file: client.key}
