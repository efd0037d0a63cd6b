"""The ways in which a node shares what it knows: by consensus, or by flooding its readings."""
