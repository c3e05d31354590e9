"""Read and write parcel tables."""
