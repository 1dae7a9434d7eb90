// The network map.
