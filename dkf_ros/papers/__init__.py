"""The experiments of `dkf reproduce`: a module for each paper."""
