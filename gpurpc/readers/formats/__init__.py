"""One reader for each format of network, and of the demands that come with it."""
