"""Fill gaps, as scikit-learn imputers."""
