"""Drawing with matplotlib, which is slow to import: a command loads these only for a picture."""
