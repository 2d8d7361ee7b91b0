"""Read and check the caller's arrays, labels and times, from any library. Internal."""
