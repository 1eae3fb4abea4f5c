"""The edge: files and other tools' objects, to and from the network's records."""
