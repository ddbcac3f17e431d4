"""The running service: sockets, threads, keys, systemd and metrics."""
