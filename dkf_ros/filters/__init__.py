"""What one node computes in one step. `table` lists the filters; `base` is their contract."""
