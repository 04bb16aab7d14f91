"""The solar map by city block: blocks, trees, coefficients and potential."""
