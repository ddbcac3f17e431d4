"""Programs that connect to a running receiver."""
