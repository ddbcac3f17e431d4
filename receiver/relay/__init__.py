"""`onebit-rx relay`: from a raw link to the daemon. Nothing else in the receiver touches one."""
