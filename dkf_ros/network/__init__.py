"""Who talks to whom, and with what consensus weights."""
