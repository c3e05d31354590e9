"""Read and write parcel tables, images and models."""
