"""What one node computes in one step. `catalogue` lists the filters; `base` is their contract."""
