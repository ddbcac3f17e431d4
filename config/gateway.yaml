# A gateway with two kinds of sensor, for the systemd unit. docs/operating.md has the install steps.
ingest:
  bind: tcp://127.0.0.1:5550    # for other hosts: tcp://*:5550, and the security section below
publish:
  bind: tcp://127.0.0.1:5551

profiles:
  default:                      # machine vibration
    signal_length: 1000
    measurements: 4000
    matrix_seed: 1
    matrix: hadamard
    folds: auto
    design_flip_rate: 0.1       # the worst flip rate that sensors allow for
    basis: dct
    method: bayes
    sample_rate_hz: 4000
  ecg:
    signal_length: 1000
    measurements: 4000
    matrix_seed: 2              # each profile needs a matrix of its own
    matrix: hadamard
    folds: auto
    basis: sym8
    method: bayes
    sample_rate_hz: 360
    deadline_s: 6               # longer than any pause between the frames of a window

limits:                         # these bound the memory
  sensors: 1000
  connections: 1024
  open_windows: 4096

archive:
  path: /var/lib/onebit-receiver/archive.db
  max_size_mib: 1024            # the oldest windows make way

# sensors:                      # with this section, only the expected are missed when silent
#   7: {name: Pump 3 bearing, unit: g, scale: 0.001}   # 1000 counts to 1 g
#   20-24: {unit: mV}
#   31: {name: Hand-held probe, unit: g, expected: false}

# metrics:
#   bind: 127.0.0.1:9550        # for Prometheus

# security:                     # docs/security.md
#   secret_key_file: keys/server.key_secret
#   senders:
#     pump-house:
#       public_key_file: keys/pump-house.key
#       sensors: [1-20, 31]
#   subscribers:
#     operator:
#       public_key_file: keys/operator.key
